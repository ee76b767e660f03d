import logging
import sys
import time

import numba
import numpy as np
import pytest

from daskbips import RankRegressor
from daskbips.core import compiled
from daskbips.running import progress
from tests.samples import heteroscedastic, in_blocks

DATA = in_blocks(*heteroscedastic(30_000), 15_000)


def slow(block):
    time.sleep(0.4)
    return block


@pytest.mark.parametrize(
    ("setting", "terminal", "patience", "shown"),
    [
        ("auto", True, 0.1, True),
        ("auto", True, 600, False),
        ("auto", False, 0.1, False),
        (True, False, 600, True),
        (False, True, 0.1, False),
    ],
)
def test_only_a_long_watched_fit_shows_its_passes(
    setting, terminal, patience, shown, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)  # a notebook's test imports it
    RankRegressor(progress=setting).fit(DATA[0].map_blocks(slow, meta=np.empty((0, 0))), DATA[1])
    out, err = capsys.readouterr()
    assert not out
    assert all(text in err for text in ("survey", "round 1", "2 passes done")) if shown else not err


def test_each_round_is_logged(caplog):
    with caplog.at_level(logging.INFO, "daskbips"):
        model = RankRegressor(max_rounds=2, tol=None).fit(*DATA)
    assert [record.message[:7] for record in caplog.records] == ["round 1", "round 2"]
    assert model.n_rounds_ == 2


def test_compiling_is_shown(caplog, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_TICK", 0.005)

    @compiled.slow_to_compile("Please wait.")
    def total(values):
        return np.cumsum(np.abs(values))[-1]

    kernel, bar = numba.njit(total), progress.Progress(True, "fit")
    bar.show(0, "survey")
    assert kernel(np.ones(3)) == kernel(np.ones(3)) == 3
    bar.close()
    assert "compiling" in capsys.readouterr().err
    assert caplog.messages == ["Please wait."]
    assert not compiled.is_compiling()
