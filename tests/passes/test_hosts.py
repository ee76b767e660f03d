"""Fits among Dask's cache, forks, odd consoles and clusters that lack the package."""

import contextlib
import multiprocessing
import sys
import types

import dask.dataframe as dd
import numpy as np
import pytest
from dask.cache import Cache
from dask.sizeof import sizeof
from distributed import Client, LocalCluster

import daskbips
from daskbips import RankRegressor
from daskbips.core import compiled
from daskbips.data.piece import Piece, box
from tests.samples import heteroscedastic, in_blocks, survey_table

X, Y = heteroscedastic(30_000)


def test_a_cache_of_tasks_changes_nothing():
    frame = dd.from_pandas(survey_table(9000), npartitions=4)

    def results():
        models = [RankRegressor(subsample_size=2000).fit(*in_blocks(X, y, 7000)) for y in (Y, -Y)]
        models += [RankRegressor(f"{y} ~ region + age").fit(frame) for y in ("wage", "hours")]
        scores = [models[0].score(X, Y), models[0].score(X, -Y)]
        return np.concatenate([*(model.coef_ for model in models), scores])

    expected = results()
    with Cache(1e8):
        np.testing.assert_array_equal(results(), expected)


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_a_forked_child_fits_after_its_parent():
    data = in_blocks(X, Y, 3000)
    data[0].sum().compute()  # starts Dask's shared threads
    RankRegressor().fit(*data)
    child = multiprocessing.get_context("fork").Process(target=RankRegressor().fit, args=data)
    child.start()
    child.join(60)
    status = child.exitcode
    child.kill()
    assert status == 0


def test_dask_sees_the_size_of_a_boxed_block():
    assert sizeof(box(Piece(X, Y, None)).reshape(1, 1)) == pytest.approx(X.nbytes + Y.nbytes, 0.01)


def test_a_console_that_can_only_be_written_to():
    with contextlib.redirect_stderr(types.SimpleNamespace(write=len, flush=lambda: None)):
        assert RankRegressor().fit(X[:99], Y[:99]).n_samples_ == 99


@pytest.mark.parametrize(("version", "message"), [("0.0.1", "has 0.0.1"), (None, "has none")])
def test_a_worker_without_this_version_is_named(version, message):
    def replace_package():
        import sys
        import types

        sys.modules["daskbips"] = version and types.SimpleNamespace(__version__=version)

    model = RankRegressor().fit(X, Y)
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(replace_package)
        for call in (model.fit, model.score, lambda X, y: model.predict(X)):
            with pytest.raises(RuntimeError, match=rf"{daskbips.__version__}.*worker.* {message}"):
                call(*in_blocks(X, Y, 7000))


def test_a_kernels_cache_is_named_after_its_options_and_constants(monkeypatch):
    def name(limit):
        def loop():
            return LIMIT  # noqa: F821

        monkeypatch.setitem(globals(), "LIMIT", limit)
        compiled.compiled(loop)
        return loop.__qualname__

    first = name(1)
    assert name(1) == first != name(2)
    monkeypatch.setitem(compiled._OPTIONS, "error_model", "python")
    assert name(1) != first
