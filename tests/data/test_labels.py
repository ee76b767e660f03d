"""Rows are paired by position, and their labels must not say otherwise."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from daskbips import RankRegressor, ReliabilityWarning

pytestmark = pytest.mark.filterwarnings("error::daskbips.ReliabilityWarning")

_x, _e = np.random.default_rng(0).normal(size=(2, 600))
TABLE = pd.DataFrame({"x": _x, "y": 2 * _x + _e, "w": 1 + (_e > 9)})
INDEXES = {
    "numbers": pd.RangeIndex(600),
    "text": pd.Index([f"row {k:03}" for k in range(600)]),
    "times": pd.date_range("2020", periods=600, freq="h"),
}
SLOPE = RankRegressor().fit(TABLE[["x"]], TABLE["y"]).coef_


def contained(part, parts):
    if parts == "xarray":
        return part.to_xarray()
    return dd.from_pandas(part, npartitions=parts, sort=False) if parts else part


CONTAINERS = [(0, 0), (3, 0), (3, 3), (40, 7), (0, 3), (0, "xarray"), (3, "xarray"), ("xarray", 0)]


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("containers", CONTAINERS)
def test_equal_reordered_and_overlapping_labels(containers, index):
    table = TABLE.set_index(INDEXES[index])

    def fit(X, y):
        return RankRegressor().fit(*map(contained, (X[["x"]], y["y"]), containers))

    np.testing.assert_allclose(fit(table, table).coef_, SLOPE, 1e-6)
    with pytest.raises(ValueError, match="y has the index labels of X in another order"):
        fit(table, table.sample(frac=1, random_state=0))
    with pytest.warns(ReliabilityWarning, match="index of y overlaps.*599 of 599 rows"):
        assert abs(fit(table[1:], table[:-1]).coef_[0]) < 0.5


def test_score_and_every_pair_of_arguments_are_checked():
    shuffled, model = TABLE.sample(frac=1, random_state=0), RankRegressor().fit(TABLE[["x"]], _x)
    with pytest.raises(ValueError, match="another order"):
        model.score(contained(TABLE[["x"]], 3), shuffled["y"])
    with pytest.raises(ValueError, match="sample_weight has the index labels of y"):
        model.fit(_x[:, None], TABLE["y"], shuffled["w"])
    with pytest.raises(ValueError, match="clusters has the index labels of X"):
        model.fit(contained(TABLE[["x", "y"]], 3), "y", clusters=shuffled["w"])
    levels = TABLE.set_index([TABLE.index // 20, TABLE.index % 20])
    with pytest.raises(ValueError, match="another order"):
        model.fit(levels[["x"]], levels["y"][::-1])


def test_labels_that_say_nothing_raise_no_alarm(tmp_path):
    TABLE[["x"]].to_csv(tmp_path / "x.csv", index=False)
    shuffled = TABLE.sample(frac=1, random_state=0)
    for X, y in (
        (dd.read_csv(tmp_path / "x.csv", blocksize=500), TABLE["y"]),
        (TABLE[["x"]], TABLE["y"].set_axis(TABLE.index + 1000)),
        (TABLE[["x"]], TABLE["y"].set_axis(TABLE.index.astype(float))),
        (pl.from_pandas(shuffled[["x"]]), shuffled["y"]),
        (shuffled[["x"]], pl.from_pandas(shuffled["y"])),
        ({"x": shuffled["x"].to_numpy()}, shuffled["y"]),
    ):
        model = RankRegressor().fit(X, y)
        np.testing.assert_allclose(model.coef_, SLOPE, 1e-6)


def test_a_lazy_prediction_carries_its_index(tmp_path):
    table = TABLE.set_index(INDEXES["times"].rename("when"))
    model = RankRegressor("y ~ x").fit(table)
    lazy = model.predict(dd.from_pandas(table, npartitions=3))
    lazy.to_frame().to_parquet(tmp_path)
    expected = model.predict(table)
    pd.testing.assert_series_equal(
        pd.read_parquet(tmp_path)["prediction"], expected, check_freq=False
    )
    np.testing.assert_allclose(lazy.resample("1D").mean().compute(), expected.resample("1D").mean())


def test_the_same_labels_in_another_form():
    days = pd.date_range("2020", periods=600)
    panel = pd.MultiIndex.from_product([range(30), range(20)], names=["firm", "year"])
    for index, form in (
        *((days, form) for form in (days.astype(str), days.date, days.to_period("D"))),
        *((panel, form) for form in (panel.swaplevel(), panel.to_flat_index())),
    ):
        X, y = TABLE[["x"]].set_axis(index), TABLE["y"].set_axis(form)
        np.testing.assert_allclose(RankRegressor().fit(X, y).coef_, SLOPE)
        with pytest.raises(ValueError, match="another order"):
            RankRegressor().fit(X, y[::-1])


DAYS = {
    "times": lambda days: days,
    "Arrow times": lambda days: days.astype("timestamp[ms][pyarrow]"),
    "Arrow dates": lambda days: pd.Index(days.date, dtype="date32[pyarrow]"),
    "dates": lambda days: pd.Index(days.date),
    "text": lambda days: days.strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("second", DAYS)
@pytest.mark.parametrize("first", DAYS)
def test_days_are_the_same_labels_however_they_are_stored(first, second):
    days = pd.date_range("2020", periods=600)
    X, y = TABLE[["x"]].set_axis(DAYS[first](days)), TABLE["y"].set_axis(DAYS[second](days))
    np.testing.assert_allclose(RankRegressor().fit(X, y).coef_, SLOPE)
    with pytest.raises(ValueError, match="another order"):
        RankRegressor().fit(X, y.sample(frac=1, random_state=0))


def test_labels_in_another_order_under_a_group_s_level_are_noticed():
    y = TABLE.groupby(TABLE.index % 3)["y"].rolling(1).mean()
    with pytest.warns(ReliabilityWarning, match="droplevel"):
        RankRegressor().fit(TABLE[["x"]], y)
    for aligned in (y.sort_index(level=1), y.droplevel(0).sort_index()):
        np.testing.assert_allclose(RankRegressor().fit(TABLE[["x"]], aligned).coef_, SLOPE)
