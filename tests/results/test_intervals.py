import pickle
from functools import partial
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    ReliabilityWarning,
    SparseRankRegressor,
    load,
)
from tests.samples import heteroscedastic, real_table, survey_table
from tests.simulations import simulated


@pytest.mark.parametrize("kind", [RankRegressor, BIPSRegressor, SparseRankRegressor])
@pytest.mark.numerical
def test_prediction_intervals_hold_their_level_on_held_out_diamonds(kind, tmp_path):
    diamonds = real_table("ggplot2", "diamonds").sample(frac=1, random_state=0)
    train, test = diamonds[:35_000], diamonds[35_000:]
    model = kind("log(price) ~ log(carat) + cut + color + clarity", subsample_size=5000).fit(train)
    model.save(tmp_path / "model.json")
    fitted_rows = len(model.subsample_) / 2 if kind is BIPSRegressor else len(train)
    for level in (0.5, 0.95, 0.99):
        band = load(tmp_path / "model.json").predict_interval(test, level)
        inside = np.log(test["price"]).between(band["lower"], band["upper"]).mean()
        error = np.sqrt(level * (1 - level) * (1 / len(test) + 1 / fitted_rows))
        assert inside == pytest.approx(level, abs=3 * error)


def test_the_quantiles_are_of_all_rows_and_keep_their_skew():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000, 2))
    y = X.sum(axis=1) + rng.lognormal(size=len(X))
    model = RankRegressor(subsample_size=1000).fit(X, y)
    for level in (0.5, 0.93, 0.998):
        expected = np.quantile(y - model.predict(X), [(1 - level) / 2, (1 + level) / 2])
        found = model.predict_interval(X[:1], level)[0] - model.predict(X[:1])
        np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize(("rows", "slopes", "level"), [(40, 4, 0.8), (100, 30, 0.5)])
@simulated(quick=50, full=300)
@pytest.mark.numerical
def test_few_rows_hold_their_level_or_warn(rows, slopes, level, runs):
    rng, inside = np.random.default_rng(0), []
    for _ in runs:
        X = rng.normal(size=(rows + 200, slopes))
        y = X.sum(axis=1) + rng.normal(size=len(X))
        model = RankRegressor().fit(X[:rows], y[:rows])
        lower, upper = model.predict_interval(X[rows:], level).T
        inside.append(np.mean((lower < y[rows:]) & (y[rows:] < upper)))
    assert np.mean(inside) == pytest.approx(level, abs=3 * stats.sem(inside))
    with pytest.warns(ReliabilityWarning, match=f"{rows} rows cannot give a level of 0.99"):
        model.predict_interval(X, 0.99)
    with pytest.warns(ReliabilityWarning, match="hold less than their level"):
        model.fit(X[: 2 * slopes], y[: 2 * slopes]).predict_interval(X, 0.5)


def test_confidence_intervals_follow_from_the_covariance():
    table, terms = survey_table(1000), "I(hours + 1e6) + age * region"
    model = RankRegressor(f"wage ~ {terms}", cov_type="iid").fit(table)
    X = formulaic.model_matrix(terms, table)[model.coef_table().index].to_numpy(np.longdouble)
    errors = np.sqrt(np.sum(X @ model.covariance_ * X, axis=1)).astype(float)
    expected = stats.t(model.df_resid_, model.predict(table), errors).interval(0.9)
    found = model.predict_interval(dd.from_pandas(table, npartitions=3), 0.9, kind="confidence")
    assert list(found.columns) == ["lower", "upper"]
    np.testing.assert_allclose(found.compute().T, expected, rtol=1e-5)


@pytest.mark.parametrize("kind", ["prediction", "confidence"])
def test_each_container_gets_its_own_form(kind):
    X, y = heteroscedastic(600)
    model = RankRegressor().fit(X, y)
    X[0, 0] = np.nan
    expected = model.predict_interval(X, kind=kind)
    assert expected.shape == (600, 2)
    assert np.isnan(expected).any(axis=1).tolist() == [True] + [False] * 599
    lazy = model.predict_interval(da.from_array(X, (100, 2)), kind=kind)
    assert lazy.chunks == ((100,) * 6, (2,))
    np.testing.assert_allclose(lazy, expected)
    pd.testing.assert_frame_equal(
        model.predict_interval(pd.DataFrame(X), kind=kind),
        pd.DataFrame(expected, columns=["lower", "upper"]),
    )
    cube = xr.DataArray(X.reshape(20, 30, 4), dims=("lat", "lon", "band")).chunk(lat=5)
    band = model.predict_interval(cube, kind=kind)
    assert band["lower"].chunks is not None
    np.testing.assert_allclose(band["upper"], expected[:, 1].reshape(20, 30))


def test_what_cannot_be_given_says_why():
    X, y = heteroscedastic(200)
    with pytest.raises(ValueError, match="no standard errors"):
        SparseRankRegressor().fit(X, y).predict_interval(X, kind="confidence")
    with pytest.raises(ValueError, match="level == 95, must be < 1"):
        RankRegressor().fit(X, y).predict_interval(X, 95)
    old = load(Path(__file__).parents[1] / "fixtures/version1/few_rows.json")
    rows = pd.DataFrame({"x": [1.0], "z": [0.5]})
    with pytest.raises(ValueError, match=r"version 1 .* lack the residuals' quantiles"):
        old.predict_interval(rows)
    band = old.predict_interval(rows, kind="confidence")
    np.testing.assert_allclose(band.mean(axis=1), old.predict(rows))


@pytest.mark.parametrize("n", [3000, 60_000])
@pytest.mark.parametrize("response", ["mostly zero", "counts", "far code"])
@pytest.mark.numerical
def test_an_end_does_not_just_miss_a_value_that_many_rows_share(response, n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    y = {
        "mostly zero": rng.lognormal(3, size=n) * (rng.random(n) < 0.2),
        "counts": rng.poisson(4, n) / 3,
        "far code": rng.normal(size=n) + 1e7 / 3 * (rng.random(n) < 0.02),
    }[response]
    model = RankRegressor(bandwidth=0).fit(X, y)
    for level in (0.5, 0.95, 0.99):
        lower, upper = model.predict_interval(X, level).T
        assert np.mean((lower <= y) & (y <= upper)) >= level - 2 / n**0.5 * (1 - level)


def test_a_few_heavy_rows_count_as_few():
    X, y = heteroscedastic(1000)
    model = RankRegressor().fit(X[:, :1], y, np.where(np.arange(1000) < 20, 1e4, 1))
    with pytest.warns(ReliabilityWarning, match="effectively 20 rows"):
        model.predict_interval(X[:, :1], 0.99)


REGRESSORS = [RankRegressor, BIPSRegressor, SparseRankRegressor, LeastSquaresRegressor]


def fanning(n, seed=0):
    """Normal errors whose standard deviation is ``exp(x0 / 2)``."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, X.sum(axis=1) + np.exp(X[:, 0] / 2) * rng.normal(size=n)


def true_coverage(model, x0, level):
    X = np.column_stack([x0, np.zeros((len(x0), 2))])
    lower, upper = model.predict_interval(X, level).T
    law = stats.norm(x0, np.exp(np.array(x0) / 2))
    return law.cdf(upper) - law.cdf(lower)


@pytest.mark.parametrize(
    "kind", [*REGRESSORS, partial(QuantileRegressor, quantile=0.8), MMRegressor]
)
def test_the_width_follows_each_rows_scale(kind):
    model = kind(subsample_size=8000).fit(*fanning(30_000))
    np.testing.assert_allclose(true_coverage(model, [-1.5, 0, 1.5], 0.9), 0.9, atol=0.025)


def test_the_scale_ignores_outliers_and_rows_of_no_weight():
    X, y = fanning(20_000)
    w = np.tile([1, 1e-6], 10_000)
    y[1::2] = X[1::2].sum(axis=1) + 5 * np.random.default_rng(1).normal(size=10_000)
    y[::20] = np.resize([-999, 999], 1000)
    model = RankRegressor().fit(X, y, w)
    # A tenth of the weight is beyond any interval, so 72% of all is 80% of the rest.
    np.testing.assert_allclose(true_coverage(model, [-1.5, 0, 1.5], 0.72), 0.8, atol=0.04)


def test_large_and_flawed_diamonds_are_covered():
    diamonds = real_table("ggplot2", "diamonds").sample(frac=1, random_state=0)
    train, test = diamonds[:27_000], diamonds[27_000:]
    model = RankRegressor("log(price) ~ log(carat) + cut + color + clarity").fit(train)
    for level in (0.8, 0.95):
        band = model.predict_interval(test, level)
        inside = np.log(test["price"]).between(band["lower"], band["upper"])
        for segment in ("carat > 2", "carat < 0.4", "clarity == 'I1'", "cut == 'Fair'"):
            assert inside[test.eval(segment)].mean() == pytest.approx(level, abs=0.04)


def test_equal_spread_keeps_one_scale_among_many_terms_and_rare_levels():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": rng.zipf(1.5, 2000) % 100, "x": rng.normal(size=2000)})
    table["y"] = table["x"] + rng.standard_t(3, 2000)
    band = RankRegressor("y ~ x + C(g)").fit(table).predict_interval(table.query("0 < g < 4"), 0.9)
    widths = band["upper"] - band["lower"]
    assert widths.max() < 1.01 * widths.min()
    assert widths.mean() == pytest.approx(2 * stats.t(3).ppf(0.95), rel=0.1)


def test_a_far_row_gets_the_textbook_interval():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 1))
    y = x[:, 0] + rng.normal(size=5000)
    new = np.array([[0.0], [70.0], [1000.0]])
    found = LeastSquaresRegressor(cov_type="iid").fit(x, y).predict_interval(new, 0.9)
    expected = 2 * stats.norm.ppf(0.95) * np.sqrt(1 + new[:, 0] ** 2 / 5000)
    np.testing.assert_allclose(np.ptp(found, axis=1), expected, rtol=0.04)


@pytest.mark.parametrize(
    "kind", [RankRegressor, LeastSquaresRegressor, QuantileRegressor, MMRegressor]
)
@pytest.mark.parametrize("level", [0.1, 0.9])
def test_a_prediction_interval_contains_the_confidence_interval(kind, level):
    X, y = fanning(2000)
    model, new = kind().fit(X, np.exp(y / 3)), np.vstack([X[:50] * k for k in (1, 30, 1e9)])
    outer, inner = (
        model.predict_interval(new, level, kind=k) for k in ("prediction", "confidence")
    )
    assert (outer[:, 0] <= inner[:, 0]).all()
    assert (outer[:, 1] >= inner[:, 1]).all()


def test_a_scale_stays_within_its_fitted_range():
    X, y = fanning(2000)
    model = SparseRankRegressor().fit(X, y)
    fitted, far = (np.ptp(model.predict_interval(rows), axis=1) for rows in (X, 1e6 * X))
    assert 0.999 * fitted.min() <= far.min() < far.max() <= 1.001 * fitted.max()


def test_a_level_beyond_the_subsample_comes_from_all_rows():
    model = RankRegressor(subsample_size=1000).fit(*fanning(100_000))
    assert (true_coverage(model, [-1, 0, 1], 0.9999) > 0.9998).all()


@pytest.mark.parametrize(
    "kind", [RankRegressor, LeastSquaresRegressor, QuantileRegressor, MMRegressor]
)
def test_an_exact_fit_has_no_width(kind):
    X = fanning(500)[0]
    band = kind().fit(X, X.sum(axis=1)).predict_interval(X)
    np.testing.assert_allclose(band.T, [X.sum(axis=1)] * 2, atol=1e-6)


@pytest.mark.parametrize("kind", REGRESSORS)
def test_copies_and_lazy_rows_get_the_same_widths(kind, tmp_path):
    X, y = fanning(3000)
    table = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "g": np.arange(3000) % 200, "y": y})
    model = kind("y ~ x + z + C(g)").fit(table)
    early = pickle.loads(pickle.dumps(model))
    model.save(tmp_path / "model.json")
    expected = model.predict_interval(table)
    assert (expected["upper"] - expected["lower"]).corr(np.exp(table["x"] / 2)) > 0.9
    for copy in (early, load(tmp_path / "model.json")):
        pd.testing.assert_frame_equal(copy.predict_interval(table), expected, check_exact=True)
    lazy = model.predict_interval(dd.from_pandas(table, npartitions=3))
    pd.testing.assert_frame_equal(lazy.compute(), expected)


def test_changing_the_fitted_arrays_afterwards_changes_no_interval():
    X, y = fanning(1000)
    new, model = X[:5].copy(), RankRegressor().fit(X, y)
    expected = RankRegressor().fit(X, y).predict_interval(new)
    X[:], y[:] = 0, 0
    np.testing.assert_array_equal(model.predict_interval(new), expected)


def test_an_interval_does_not_stop_just_short_of_a_floor():
    """Of these mothers three in ten work no weeks, and as many all 52."""
    mothers = real_table("AER", "Fertility")[:60_000]
    model = RankRegressor("work ~ morekids + age + afam").fit(mothers[::2])
    new = mothers[1::2].query("afam == 'yes'")
    band = model.predict_interval(new)
    assert new["work"].between(band["lower"], band["upper"]).mean() > 0.95
