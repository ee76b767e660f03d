"""Many gross outliers, a response far from zero, and a few huge weights."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from daskbips import (
    BIPSRegressor,
    LeastSquaresRegressor,
    MMRegressor,
    QuantileRegressor,
    RankRegressor,
    fit_by,
)
from tests import oracle
from tests.samples import distance, in_blocks

pytestmark = pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")

OUTLIERS = {
    "scattered": lambda y, rng: y + 1e6 * (1 + rng.random(len(y))),
    "shifted": lambda y, rng: y - 200,
    "a code": lambda y, rng: np.full(len(y), -9999.0),
}


def clean(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, X.sum(axis=1) + rng.standard_t(3, n)


def spoilt(n, share, kind, seed=0):
    (X, y), rng = clean(n, seed), np.random.default_rng([seed, 1])
    wild = rng.random(n) < share
    y[wild] = OUTLIERS[kind](y[wild], rng)
    return X, y, wild


def normal_scale(e):
    return stats.iqr(e, scale="normal")


def errors(model):
    return model.coef_table()["se"].to_numpy()


@pytest.mark.parametrize("kind", OUTLIERS)
@pytest.mark.parametrize("share", [0.28, 0.45])
def test_past_a_quarter_of_outliers_the_scale_is_that_of_the_other_rows(share, kind):
    X, y, wild = spoilt(1500, share, kind)
    model = RankRegressor().fit(X, y)
    assert model.scale_ == pytest.approx(normal_scale((y - X @ model.coef_)[~wild]), rel=0.02)
    coef = oracle.fit(X, y, model.bandwidth_, np.ones(3))
    np.testing.assert_allclose(model.coef_, coef, atol=1e-6)
    wanted = oracle.standard_errors(X, y, coef, model.bandwidth_)
    np.testing.assert_allclose(errors(model)[1:], wanted, rtol=0.02)


@pytest.mark.parametrize("bandwidth", ["auto", 0, 1.0])
def test_errors_are_the_true_spread_with_a_third_of_outliers(bandwidth):
    runs, model = 80, RankRegressor(bandwidth=bandwidth)
    tables = [model.fit(*spoilt(1000, 1 / 3, "scattered", s)[:2]).coef_table() for s in range(runs)]
    coef, se = (np.array([table[name] for table in tables]) for name in ("coef", "se"))
    ratios = se.mean(axis=0) / coef.std(axis=0, ddof=1)
    assert np.abs(np.log(ratios)).max() < 3.3 / np.sqrt(2 * runs), ratios


@pytest.mark.parametrize("bandwidth", ["auto", 0, 1.0])
@pytest.mark.parametrize(
    ("share", "kind"), [(0.26, "scattered"), (0.45, "shifted"), (0.3, "a code")]
)
def test_rounds_reach_the_exact_fit_past_a_quarter_of_outliers(share, kind, bandwidth):
    X, y, _ = spoilt(40_000, share, kind)
    exact = RankRegressor(bandwidth=bandwidth, subsample_size=len(y)).fit(X, y)
    model = RankRegressor(bandwidth=bandwidth).fit(*in_blocks(X, y, 9000))
    assert model.converged_ and errors(exact).max() < 0.05
    assert distance(exact, model) < 0.05
    np.testing.assert_allclose(errors(model), errors(exact), rtol=0.02)


@pytest.mark.xdist_group("series")
@pytest.mark.parametrize("bandwidth", ["auto", 0, 1.0])
@pytest.mark.parametrize("kind", OUTLIERS)
def test_a_group_gets_the_same_fit_past_a_quarter_of_outliers(kind, bandwidth):
    X, y, _ = spoilt(600, 0.35, kind)
    table, formula = pd.DataFrame(X, columns=[*"abc"]).assign(y=y, g=0), "y ~ a + b + c"
    found = fit_by(table, formula, "g", bandwidth=bandwidth)
    wanted = RankRegressor(formula, bandwidth=bandwidth).fit(table).coef_table()
    assert found["se"].max() < 0.3
    assert np.abs((found["coef"].to_numpy() - wanted["coef"]) / wanted["se"]).max() < 0.03
    np.testing.assert_allclose(found["se"], wanted["se"], rtol=0.03)


@pytest.mark.parametrize("law", [stats.lognorm(4), stats.gamma(0.1), stats.poisson(0.5)])
def test_skewed_or_lumpy_residuals_keep_their_interquartile_range(law):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 20, (3000, 1)) * 1.0
    y = X[:, 0] * (law.dist.name == "poisson") + law.rvs(3000, random_state=rng)
    model = RankRegressor().fit(X, y)
    assert model.scale_ == pytest.approx(normal_scale(y - X @ model.coef_), rel=0.02)


@pytest.mark.parametrize("offset", [1e9, 1e12, -1e14])
def test_a_response_far_from_zero_moves_only_the_intercept(offset):
    X, y = clean(60_000)
    y += offset
    far, near = (RankRegressor().fit(*in_blocks(X, own, 9000)) for own in (y, y - offset))
    median = np.median(y - offset - X @ far.coef_)
    assert abs(far.intercept_ - offset - median) <= np.spacing(abs(offset)) + errors(near)[0] / 100
    np.testing.assert_allclose(far.coef_, near.coef_, atol=1e-9)
    np.testing.assert_allclose(errors(far), errors(near), rtol=1e-6)


@pytest.mark.parametrize("kind", [QuantileRegressor, MMRegressor])
def test_single_row_losses_keep_their_slopes_far_from_zero(kind):
    X, y = clean(8000)
    y += 1e12
    far, near = (kind(subsample_size=2000).fit(X, own) for own in (y, y - 1e12))
    gaps = np.append(far.intercept_ - 1e12, far.coef_) - near.coef_table()["coef"]
    assert np.abs(gaps / errors(near)).max() < 0.02
    np.testing.assert_allclose(errors(far), errors(near), rtol=0.02)


def heavy(n, count, weight):
    X, y = clean(n)
    w = np.ones(n)
    w[77 + 4001 * np.arange(count)] = weight
    return X, y, w


@pytest.mark.parametrize(
    ("count", "weight", "options", "is_clustered"),
    [
        (1, 1e6, {}, False),
        (1, 1e9, {}, False),
        (1, 1e12, {}, False),
        (1, 1e15, {}, False),
        (3, 1e12, {}, False),
        (1, 1e12, {}, True),
        (1, 1e12, {"bandwidth": 0}, False),
        (1, 1e12, {"criterion": "L"}, False),
        (1, 1e12, {"criterion": "uniform"}, False),
        (1, 1e12, {"subsample_size": 50_000}, False),
    ],
)
def test_huge_weights_give_the_exact_fit(count, weight, options, is_clustered):
    X, y, w = heavy(60_000, count, weight)
    clusters = np.arange(len(y)) % 200 if is_clustered else None
    exact = RankRegressor(**options | {"subsample_size": len(y)}).fit(X, y, w, clusters=clusters)
    model = RankRegressor(**options)
    model.fit(*in_blocks(X, y, 7000), da.from_array(w, 7000), clusters=clusters)
    assert model.converged_ and model.n_passes_ <= 5
    assert distance(exact, model) < 0.02
    # Short of being fitted exactly, the row's residual sets the errors, and the sketch blurs it.
    np.testing.assert_allclose(errors(model), errors(exact), rtol=0.01 if weight > 1e6 else 0.03)


@pytest.mark.parametrize("chunk", [1000, 60_000])
@pytest.mark.parametrize("model", [RankRegressor(), BIPSRegressor(subsample_size=500)], ids=repr)
def test_a_row_with_most_of_the_weight_is_always_drawn(model, chunk):
    X, y, w = heavy(60_000, 1, 1e12)
    drawn = model.fit(*in_blocks(X, y, chunk), da.from_array(w, chunk)).subsample_
    assert drawn.probability[drawn.y == y[77]].tolist() == [1.0]


def test_least_squares_through_a_huge_weight_is_as_uncertain_as_that_row():
    X, y, w = heavy(60_000, 1, 1e12)
    model = LeastSquaresRegressor().fit(X, y, w)
    design = np.column_stack([np.ones(len(y)), X])
    weights = np.linalg.pinv(design * np.sqrt(w)[:, None]) * np.sqrt(w)
    np.testing.assert_allclose(model.coef_table()["coef"], weights @ y, atol=1e-7)
    # The row's own residual is zero, so its error can only be taken to be a typical one.
    ratios = errors(model) / (np.sqrt(3) * np.linalg.norm(weights, axis=1))
    assert ratios.min() > 0.5 and ratios.max() < 2, ratios


def test_a_weight_that_drowns_a_factor_is_named():
    X, y, w = heavy(200, 1, 1e18)
    table = pd.DataFrame({"x": X[:, 0], "g": np.arange(200) % 4, "y": y})
    with pytest.raises(ValueError, match="One row has so nearly all of sample_weight"):
        RankRegressor("y ~ x + C(g)").fit(table, sample_weight=w)
