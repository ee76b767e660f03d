"""Rounds over bands of rows reach the quantile fit that all rows give in memory."""

from dataclasses import replace
from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from daskbips import QuantileRegressor
from daskbips.objectives.quantiles import method, objective, planning
from tests.samples import distance, heteroscedastic, in_blocks

pytestmark = pytest.mark.filterwarnings("ignore::daskbips.ReliabilityWarning")

X, Y = heteroscedastic(60_000)


@cache
def exact(quantile, bandwidth="auto"):
    return QuantileRegressor(quantile=quantile, bandwidth=bandwidth, subsample_size=len(Y)).fit(
        X, Y
    )


def assert_same_fit(model, expected):
    """The subsample sets the windows, so standard errors may differ within their own error."""
    assert model.converged_ and model.n_rounds_ > 0 and expected.n_rounds_ == 0
    assert distance(expected, model) < 0.01
    ratios = (model.coef_table()["se"] / expected.coef_table()["se"]).to_numpy()
    df = np.minimum(model.df_, expected.df_)  # a thinned band has fewer
    assert (np.abs(np.log(ratios)) < 1 / np.sqrt(2 * df)).all(), ratios
    assert model.r_squared_ == pytest.approx(expected.r_squared_, abs=1e-3)


@pytest.fixture
def bands(monkeypatch):
    """The number of rows that each round returns."""
    counts, band_pass = [], objective.band_pass

    def counted(*arguments):
        sums = yield from band_pass(*arguments)
        counts.append(len(sums.rows))
        return sums

    monkeypatch.setattr(objective, "band_pass", counted)
    return counts


@pytest.mark.parametrize("quantile", [0.001, 0.02, 0.5, 0.9, 0.999])
def test_any_quantile_takes_two_reads_and_a_small_subsample_reaches_it_too(quantile):
    model = QuantileRegressor(quantile=quantile).fit(*in_blocks(X, Y, 16_000))
    assert_same_fit(model, exact(quantile))
    assert model.n_passes_ == 2
    model.set_params(subsample_size=1500).fit(*in_blocks(X, Y, 16_000))
    assert_same_fit(model, exact(quantile))
    assert model.n_passes_ <= 4


@pytest.mark.parametrize("key", [Y, X[:, 0], X[:, 3]], ids=["response", "number", "flag"])
def test_sorted_storage_gives_the_same_fit(key):
    order = np.argsort(key, kind="stable")
    model = QuantileRegressor(quantile=0.9, subsample_size=4000)
    assert_same_fit(model.fit(*in_blocks(X[order], Y[order], 7000)), exact(0.9))
    assert model.n_passes_ == 2


def shops(n):
    """The rarest of 25 shops have about twenty rows in 20,000."""
    rng = np.random.default_rng(0)
    chances = np.arange(1, 26) ** -1.8
    shop, x = rng.choice(25, n, p=chances / chances.sum()), rng.uniform(0, 6, n)
    y = np.sin(x) + np.cos(shop) + (1 + shop % 3) * rng.gamma(2, size=n)
    table = pd.DataFrame({"x": x, "shop": shop, "y": y, "minutes": (5 * y).round()})
    return table.assign(w=rng.lognormal(size=n), user=rng.integers(0, 400, n)).sort_values("shop")


@pytest.mark.parametrize(
    ("formula", "quantile", "roles"),
    [
        ("y ~ x + C(shop)", 0.5, {"sample_weight": "w"}),
        ("y ~ x + C(shop)", 0.99, {}),
        ("minutes ~ x + C(shop)", 0.8, {}),
        ("y ~ bs(x, df=8)", 0.1, {"sample_weight": "w"}),
        ("y ~ bs(x, df=5)", 0.9, {"clusters": "user"}),
    ],
)
def test_rare_levels_splines_weights_and_clusters(formula, quantile, roles):
    table, model = shops(20_000), QuantileRegressor(formula, quantile=quantile, subsample_size=5000)
    lazy = dd.from_pandas(table, npartitions=4, sort=False)
    expected = clone(model).set_params(subsample_size=len(table)).fit(lazy, **roles)
    assert_same_fit(model.fit(lazy, **roles), expected)
    assert model.bandwidth_ == expected.bandwidth_ == formula.startswith("minutes")
    assert model.n_rounds_ == 1


@pytest.mark.parametrize("bandwidth", ["auto", 0.5])
def test_a_thinned_band_is_bounded_and_reaches_the_same_fit(bandwidth, bands, monkeypatch):
    model = QuantileRegressor(quantile=0.75, bandwidth=bandwidth, subsample_size=1000)
    model.fit(*in_blocks(X, Y, 16_000))
    whole, most = bands.pop(0), 9000
    bands.clear()
    monkeypatch.setattr(planning, "_MOST_CELLS", most * (X.shape[1] + 3))
    model.fit(*in_blocks(X, Y, 16_000))
    assert_same_fit(model, exact(0.75, bandwidth))
    # The thinning is judged from a few hundred drawn rows.
    assert max(bands) < 1.25 * most < whole


@pytest.fixture
def poor_start(monkeypatch):
    settled = method.settled

    def moved(*arguments):
        posed, start = settled(*arguments)
        return posed, replace(start, coef=start.coef + np.array([2.0, -1.5, 0, 1, 0]))

    monkeypatch.setattr(method, "settled", moved)


@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_a_minimum_beyond_the_first_band_is_reached(quantile, request):
    expected = exact(quantile)
    request.getfixturevalue("poor_start")
    model = QuantileRegressor(quantile=quantile).fit(*in_blocks(X, Y, 16_000))
    assert_same_fit(model, expected)
    assert model.n_rounds_ > 1


def test_stopping_short_of_the_minimum_warns(poor_start):
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        assert not QuantileRegressor(max_rounds=1).fit(X, Y).converged_


def test_a_response_beyond_the_fit_may_be_any_size():
    fitted = exact(0.9).predict(X)
    y = np.where(fitted + 5 < Y, 1e30, np.where(fitted - 12 > Y, -1e30, Y))
    model = QuantileRegressor(quantile=0.9).fit(*in_blocks(X, y, 16_000))
    assert model.converged_ and distance(exact(0.9), model) < 0.01
    np.testing.assert_allclose(model.coef_table()["se"], exact(0.9).coef_table()["se"], rtol=0.03)
