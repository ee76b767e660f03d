"""A table of counts gives what its repeated rows give."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from daskbips import LeastSquaresRegressor, MMRegressor, QuantileRegressor, RankRegressor, load
from tests.samples import distance, real_table

REGRESSORS = [RankRegressor, LeastSquaresRegressor, QuantileRegressor, MMRegressor]


def counts(n):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(list("abc"), n)})
    y = table["x"] + (1 + np.abs(table["x"])) * rng.standard_t(4, n)
    return table.assign(y=y, n=rng.integers(0, 9, n), shop=rng.integers(0, 25, n))


def repeated(table):
    return table.loc[table.index.repeat(table["n"])].reset_index(drop=True)


@pytest.mark.parametrize("kind", REGRESSORS)
@pytest.mark.parametrize(
    ("cov_type", "clusters"),
    [("robust", None), ("iid", None), ("robust", "shop"), ("CRV1", "shop")],
)
def test_counts_are_repeated_rows(kind, cov_type, clusters, tmp_path):
    table = counts(80)
    expected = kind("y ~ x + g", cov_type=cov_type).fit(repeated(table), clusters=clusters)
    model = kind("y ~ x + g", cov_type=cov_type, weight_kind="frequency")
    model.fit(table, sample_weight="n", clusters=clusters).save(tmp_path / "model.json")
    model = load(tmp_path / "model.json")
    assert (model.n_samples_, model.df_resid_) == (table["n"].sum(), expected.df_resid_)
    np.testing.assert_allclose(model.coef_table(), expected.coef_table(), rtol=1e-4)
    np.testing.assert_allclose(model.df_, expected.df_, rtol=1e-4)
    bands = (own.predict_interval(table, 0.8) for own in (model, expected))
    np.testing.assert_allclose(*bands, atol=0.01)


@pytest.mark.parametrize("kind", REGRESSORS)
@pytest.mark.parametrize("clusters", [None, "shop"])
def test_more_counts_than_the_subsample(kind, clusters):
    table = counts(4000)
    expected = kind("y ~ x + g").fit(repeated(table), clusters=clusters)
    model = kind("y ~ x + g", weight_kind="frequency", subsample_size=1500)
    model.fit(dd.from_pandas(table, npartitions=3), sample_weight="n", clusters=clusters)
    assert model.n_samples_ == expected.n_samples_ and distance(expected, model) < 0.3
    np.testing.assert_allclose(model.coef_table()["se"], expected.coef_table()["se"], rtol=0.03)


def test_galtons_table_of_heights():
    heights = real_table("HistData", "Galton")
    table = heights.groupby(["parent", "child"]).size().reset_index(name="n")
    frequency, sampling = (
        RankRegressor("child ~ parent", weight_kind=kind).fit(table, sample_weight="n").coef_table()
        for kind in ("frequency", "sampling")
    )
    expected = RankRegressor("child ~ parent").fit(heights).coef_table()
    np.testing.assert_allclose(frequency, expected, rtol=1e-4)
    assert (sampling["se"] > 2 * expected["se"]).all()


def test_bad_counts_and_kinds_are_refused():
    table = counts(80)
    with pytest.raises(ValueError, match=r"counts equal rows, but one is \d.5. Round the counts"):
        model = RankRegressor("y ~ x", weight_kind="frequency")
        model.fit(table, sample_weight=table["n"] + 0.5)
    with pytest.raises(ValueError, match="weight_kind must be one of 'sampling', 'frequency'"):
        LeastSquaresRegressor("y ~ x", weight_kind="counts").fit(table, sample_weight="n")
