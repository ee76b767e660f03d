"""Many small blocks share tasks, and give what they give apart."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client

from daskbips import LeastSquaresRegressor, RankRegressor, SparseRankRegressor, baselines, fit_many
from daskbips.data import bundles
from daskbips.data.opening import source
from daskbips.running import shuffle, sizing
from tests.samples import distance, heteroscedastic

X, Y = heteroscedastic(6000)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": X[:, 0],
        "y": Y,
        "shop": RNG.choice(list("abcde"), len(Y)),
        "user": RNG.integers(400, size=len(Y)),
        "w": RNG.uniform(1, 2, len(Y)),
    }
)
FORMULA = "y ~ x + shop"


@pytest.fixture
def small_tasks(monkeypatch):
    """Of 1,000 rows, so that the table is too large to keep."""
    for module in (bundles, sizing):
        monkeypatch.setattr(module, "CELLS_PER_TASK", 8000)


def keep_apart(monkeypatch):
    for module in (bundles, source):
        monkeypatch.setattr(module, "FEW_PIECES", 10**6)


def from_parts(parts, reads=None):
    def part(k):
        if reads is not None:
            reads.append(k)
        return parts[k]

    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(part, range(len(parts)), meta=parts[0].iloc[:0], enforce_metadata=False)


def cut(table, ends):
    return [table.iloc[a:b] for a, b in zip([0, *ends], [*ends, len(table)], strict=True)]


def assert_same(model, other):
    pd.testing.assert_frame_equal(model.coef_table(), other.coef_table(), rtol=1e-6)


@pytest.mark.parametrize("persisted", [True, False])
def test_small_chunks_share_tasks(persisted, small_tasks):
    lazy = 1.0 * da.from_array(X, (50, -1)), 1.0 * da.from_array(Y, 50)
    keys = []
    data = dask.persist(*lazy) if persisted else lazy
    with Callback(pretask=lambda key, *_: keys.append(key)):
        model = RankRegressor().fit(*data, sample_weight=TABLE["w"].to_numpy())
    assert_same(model, RankRegressor().fit(X, Y, sample_weight=TABLE["w"].to_numpy()))
    assert {key[1] for key in keys if "survey" in key[0]} == set(range(6))


def test_a_tiny_table_in_many_partitions_is_read_once():
    reads = []
    lazy = from_parts(cut(TABLE, range(100, 6000, 100)), reads)
    model = RankRegressor(FORMULA, subsample_size=1000).fit(lazy, clusters="user")
    assert sorted(reads) == list(range(60))
    assert (
        model.n_passes_ == fit_many({"only": model}, lazy, clusters="user")["only"].n_passes_ == 1
    )
    assert distance(model, RankRegressor(FORMULA).fit(TABLE, clusters="user")) < 0.05


LAYOUTS = {
    "even": range(150, 6000, 150),
    "some tiny or empty": [0, 0, 3, *range(200, 6000, 200), 5999, 6000],
    "one large": range(4000, 6000, 100),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x", "y ~ x | shop"])
def test_bundles_give_the_fit_in_memory(layout, formula, small_tasks):
    lazy = from_parts(cut(TABLE, LAYOUTS[layout]))
    model, whole = (
        LeastSquaresRegressor(formula).fit(table, sample_weight="w", clusters="user")
        for table in (lazy, TABLE)
    )
    assert_same(model, whole)
    assert model.score(lazy) == pytest.approx(whole.score(TABLE))


def test_bundles_go_through_a_clusters_shuffle(small_tasks, monkeypatch):
    monkeypatch.setattr(shuffle, "_BUCKET_BYTES", 2**16)
    lazy = dd.from_pandas(TABLE, npartitions=40)
    model = RankRegressor(FORMULA, subsample_size=1000)
    here = model.fit(lazy, clusters="user").covariance_
    address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, **address):
        np.testing.assert_array_equal(model.fit(lazy, clusters="user").covariance_, here)


def test_labels_stored_in_other_ways_are_not_converted():
    """Beside floats, long integers would be rounded into one cluster."""
    parts = cut(TABLE, range(200, 6000, 200))
    parts = [
        part.assign(user=part["user"] + 2**60 if k % 2 else part["user"].astype(float))
        for k, part in enumerate(parts)
    ]
    model = LeastSquaresRegressor(FORMULA).fit(from_parts(parts), clusters="user")
    labels = TABLE["user"] + 1000 * (np.arange(len(TABLE)) // 200 % 2)
    assert_same(model, LeastSquaresRegressor(FORMULA).fit(TABLE, clusters=labels))


def test_categories_in_other_orders_are_still_sorted():
    parts = [
        part.astype({"shop": pd.CategoricalDtype(list("abcde" if k else "edcba"))})
        for k, part in enumerate(cut(TABLE, range(200, 6000, 200)))
    ]
    assert_same(RankRegressor(FORMULA).fit(from_parts(parts)), RankRegressor(FORMULA).fit(TABLE))


@pytest.mark.parametrize(
    "model",
    [
        RankRegressor(pairs="within", tol=1e-4, subsample_size=2000),
        baselines.SimpleAveraging(),
        baselines.DLSA(),
        baselines.CSL(),
    ],
    ids=repr,
)
def test_methods_for_which_a_block_is_a_machine_see_each(model, monkeypatch):
    lazy = dd.from_pandas(TABLE.assign(y=Y + np.arange(len(Y)) // 300 * 9)[["x", "y"]], 20)
    bundled = model.fit(lazy, "y").coef_
    keep_apart(monkeypatch)
    np.testing.assert_allclose(bundled, model.fit(lazy, "y").coef_, rtol=1e-5)


def test_a_model_of_whole_blocks_changes_nothing_for_the_others(small_tasks):
    lazy = dd.from_pandas(TABLE, npartitions=30)
    models = {
        "within": RankRegressor(FORMULA, pairs="within", subsample_size=1000),
        "folds": SparseRankRegressor(FORMULA, alpha="cv", subsample_size=1000),
    }
    fits = fit_many(models, lazy)
    for name, model in models.items():
        np.testing.assert_allclose(fits[name].coef_, model.fit(lazy).coef_, rtol=1e-9)


def test_vectors_cut_otherwise_than_the_table_are_realigned():
    table = from_parts(cut(TABLE[["x"]], range(200, 6000, 200)))
    y = from_parts(cut(TABLE[["y"]], range(190, 5700, 190)))["y"]
    assert table.npartitions == y.npartitions
    assert_same(RankRegressor().fit(table, y), RankRegressor().fit(TABLE[["x"]], TABLE["y"]))
