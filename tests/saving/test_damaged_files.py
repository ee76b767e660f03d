"""Whatever is done to a file, it loads as a usable model or raises ValueError."""

import contextlib
import copy
import gzip
import json
import random
import re
from functools import reduce
from operator import getitem
from pathlib import Path

import fsspec
import numpy as np
import pytest

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor, load
from tests.data.storage import clean_table

pytestmark = pytest.mark.filterwarnings("ignore:A few rows steer")

TABLE = clean_table(600).assign(when=lambda t: t["when"].dt.tz_localize("Europe/Oslo"))
FORMULA = (
    "scale(y) ~ bs(x, df=4) + poly(k, 2):city + cr(big % 97, df=3, constraints='center')"
    " + I(size > 'small') + I(when.dt.hour)"
)
UNEQUAL = Path(__file__).parents[1] / "fixtures/version4/unequal_spread.json"
VERSION_6 = Path(__file__).parents[1] / "fixtures/version6"
VERSION_7 = Path(__file__).parents[1] / "fixtures/version7"
URL = "memory://damaged/model.json"
ODD = [None, True, -1, 0, 1, 2.5, 10**30, 1e308, np.nan, np.inf, "", "x", [], [[]], [0], {}, [None]]
CODE = ["9**9**9", "1<<10**12", "'a'*10**12", "[0]*10**12", "10**6", "-1", "np.ones(10**12)", "x"]


def text_of(model, **options):
    model.fit(TABLE, **options).save(URL)
    return fsspec.filesystem("memory").cat_file(URL).decode()


def loaded(content):
    fsspec.filesystem("memory").pipe_file(URL, content.encode())
    return load(URL)


@pytest.fixture(scope="module")
def documents():
    texts = [
        text_of(RankRegressor(FORMULA, subsample_size=400), clusters="k"),
        text_of(BIPSRegressor("y ~ x + k", subsample_size=200, bounded_influence=True)),
        text_of(SparseRankRegressor("y ~ x * city")),
        (Path(__file__).parents[1] / "fixtures/version1/cubic_spline.json").read_text(),
        UNEQUAL.read_text(),
        (VERSION_6 / "quantile.json").read_text(),
        (VERSION_6 / "mm.json").read_text(),
        (VERSION_7 / "wide.json").read_text(),
        (VERSION_7 / "validated.json").read_text(),
    ]
    return list(map(json.loads, texts))


def mutated(document, rng):
    """Walks down at random, so that small parts of the file are hit as often as matrices."""
    document = parent = copy.deepcopy(document)
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        key = "design" if parent is document and rng.random() < 0.5 else key
        value = parent[key]
        if not (isinstance(value, dict | list) and value and rng.random() < 0.9):
            break
        parent = value
    if isinstance(value, str) and re.search(r"\d", value) and rng.random() < 0.7:
        parent[key] = re.sub(r"\d+", rng.choice(CODE), value, count=1)
    elif isinstance(value, list) and rng.random() < 0.5:
        parent[key] = rng.choice([value[::-1], value * 2, value[1:]])
    elif rng.random() < 0.15:
        del parent[key]
    else:
        parent[key] = rng.choice(ODD)
    return document


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::daskbips.ReliabilityWarning")
def test_mutated_files_load_or_raise_value_error(documents):
    rng, outcomes = random.Random(0), []
    for _ in range(1200):
        try:
            model = loaded(json.dumps(mutated(rng.choice(documents), rng)))
        except ValueError as error:
            assert "model.json" in str(error)
            outcomes.append(False)
            continue
        outcomes.append(True)
        assert np.isfinite(model.coef_table()["coef"]).all()
        assert str(model.summary())
        model.save(URL)
        with contextlib.suppress(ValueError):  # it may now name a column or level that we lack
            assert len(model.predict(TABLE.assign(z=0))) == len(TABLE)
    assert 0.03 < np.mean(outcomes) < 0.5


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("design factors 0 states 0 knots 4", np.nan),
        ("design factors 0 states 0 knots 4", 99.0),
        ("design factors 0 states 0 upper_bound", 0),
        ("design factors 0 text", "bs(x, df=4, degree=2)"),
        ("design factors 0 text", "bs(x, df=9**9**9)"),
        ("design factors 0 text", "bs(x, df=4, degree=10**9)"),
        ("design factors 0 text", "bs(x.astype('U999999999'), df=4)"),
        ("design factors 0 text", "bs(x + np.add([[[1], [2]]], [[[1]], [[2]]]), df=4)"),
        ("design factors 1 states 0 constraints 0 0", np.inf),
        ("design factors 3 kinds 0 zone", "dateutil//dev/zero"),
        ("design factors 4 states 0 norms2 1", 0),
        ("design factors 5 levels 1", "Riga"),
        ("design factors 1 states 0 constraints", None),
        ("design factors 0 text", "bs(x.astype(str).str.replace('', 'ab').str.len(), df=4)"),
        ("design terms 0 0", -1),
        ("response states 0 scale", 1e-320),
        ("response states 0 ddof", "1"),
        ("response states 0 scale", 0),
        ("fit covariance 1 1", -1.0),
        ("fit covariance 1 2", 50.0),
        ("fit coefficients 1", True),
        ("fit bandwidth", -1),
        ("fit weight_unit", 0),
        ("fit n_samples", -5),
    ],
)
def test_impossible_values_are_refused(path, value, documents):
    document = copy.deepcopy(documents[0])
    *parents, last = (int(key) if key.isdigit() else key for key in path.split())
    parent = reduce(getitem, parents, document)
    assert parent[last] is not None
    parent[last] = value
    with pytest.raises(ValueError, match="Cannot load"):
        loaded(json.dumps(document))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("one_width", True),
        ("spread", {}),
        ("spread slopes", [[0.0, 0.0]]),
        ("spread most 1", 800.0),
        ("spread least 0", 1.0),
        ("spread values 0", 99.0),
        ("spread curves 0 knots 0", 99.0),
        ("spread curves 0 heights", [[0.0, 0.0]]),
        ("spread curves 1 column", 5),
    ],
)
def test_impossible_scales_are_refused(path, value):
    document = json.loads(UNEQUAL.read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split())
    reduce(getitem, parents, document["quantiles"])[last] = value
    with pytest.raises(ValueError, match="Cannot load"):
        loaded(json.dumps(document))


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        *(("quantile", "fit quantile", value) for value in (None, 0, 1, 90, "0.8", [0.8], np.nan)),
        ("quantile", "fit rejection", {"cutoff": 1.0, "share": 0.1}),
        ("quantile", "fit kernel", "gaussian"),
        ("quantile", "fit bandwidth", None),
        ("quantile", "estimator", "RankRegressor"),
        ("mm", "estimator", "QuantileRegressor"),
        ("mm", "fit quantile", 0.5),
        ("mm", "fit loss", "squares"),
        *(("mm", "fit rejection", value) for value in (None, {}, {"cutoff": 1.0}, [1.0, 0.1])),
        *(("mm", "fit rejection cutoff", value) for value in (-1.0, np.inf, None)),
        *(("mm", "fit rejection share", value) for value in (-0.1, 1.5, "0.2")),
        ("mm", "fit rejection rows", 3),
    ],
)
def test_impossible_quantiles_and_rejections_are_refused(name, path, value):
    document = json.loads((VERSION_6 / f"{name}.json").read_text())
    *parents, last = path.split()
    reduce(getitem, parents, document)[last] = value
    with pytest.raises(ValueError, match="Cannot load"):
        loaded(json.dumps(document))


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        *(("wide", "fit kept", value) for value in (None, [], [0], 3, "0", {})),
        *(("wide", "fit kept 0", value) for value in (-1, 5000, 1, 4999, 0.5, True, None)),
        ("wide", "fit names 1", "x1"),
        ("wide", "fit coefficients", [0.0]),
        ("wide", "fit alpha", None),
        *(("wide", "design width", value) for value in (2000, 4999, 10**6 + 1, 10**12)),
        ("wide", "design columns", ["x0"]),
        ("wide", "estimator", "RankRegressor"),
        ("wide", "profiles", [[0.0, 1.0, 2.0]]),
        ("validated", "fit kept", [0]),
        *(("validated", "fit path", value) for value in ({}, [], 0, "cv", {"alphas": []})),
        *(("validated", "fit path best", value) for value in (-1, 60, 0.5, None)),
        *(("validated", f"fit path {key}", [1.0]) for key in ("alphas", "losses", "slopes")),
        ("validated", "fit path alphas 0", 0.0),
        ("validated", "fit path losses 0", np.nan),
        ("validated", "fit path errors 0", -1.0),
        ("validated", "fit path slopes 0", -1.0),
        ("validated", "fit path folds", 5),
        (
            "named",
            "fit path",
            {"alphas": [1], "losses": [1], "errors": [0], "slopes": [1], "best": 0},
        ),
        *(("named", "fit clustered_by", value) for value in (None, "shop", [1], list("abc"))),
        *(("named", "fit weighted_by", value) for value in (1, ["visits"], False)),
    ],
)
def test_impossible_supports_paths_and_names_are_refused(name, path, value):
    document = json.loads((VERSION_7 / f"{name}.json").read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split())
    reduce(getitem, parents, document)[last] = value
    with pytest.raises(ValueError, match="Cannot load"):
        loaded(json.dumps(document))


def test_a_compressed_file_that_is_no_model_is_not_expanded(tmp_path):
    (tmp_path / "model.json.gz").write_bytes(gzip.compress(b" " * 2**24) * 2**10)  # 16 GB
    with pytest.raises(ValueError, match="not a daskbips model"):
        load(tmp_path / "model.json.gz")
