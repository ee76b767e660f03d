"""Responses and designs that break naive solvers."""

import numpy as np
import pytest

from daskbips import BIPSRegressor, RankRegressor, SparseRankRegressor
from tests import oracle
from tests.samples import SLOPES, heteroscedastic, in_blocks

MODELS = [
    RankRegressor(),
    RankRegressor(subsample_size=500),
    RankRegressor(subsample_size=500, bandwidth=0),
    RankRegressor(subsample_size=500, pairs="within"),
    BIPSRegressor(subsample_size=500),
    BIPSRegressor(subsample_size=500, weighting="additive"),
    SparseRankRegressor(subsample_size=500, penalty="scad"),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("slopes", [SLOPES, 0 * SLOPES], ids=["exact fit", "constant"])
def test_a_response_without_noise_is_recovered(model, slopes):
    X = heteroscedastic(3000)[0]
    model.fit(*in_blocks(X, 5 + X @ slopes, 1000))
    np.testing.assert_allclose(model.coef_table()["coef"], np.append(5, slopes), atol=1e-7)
    assert "nan" not in str(model.summary())


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_how_far_out_an_outlier_lies_makes_no_difference(model):
    X, y = heteroscedastic(3000)
    fits = []
    for outlier in (1e4, 1e300):
        y[7] = outlier
        fits.append(model.fit(*in_blocks(X, y, 1000)).coef_table())
    np.testing.assert_allclose(fits[0]["coef"], fits[1]["coef"], atol=1e-3)
    assert 0 < model._fit.r_squared < 1


@pytest.mark.parametrize("zeros", [0.5, 0.75, 0.85])
def test_a_mostly_zero_response_has_one_answer_and_a_positive_bandwidth(zeros):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 2))
    y = (rng.random(4000) > zeros + 0.1 * np.tanh(X[:, 0])) * rng.exponential(5, 4000)
    first, second = (RankRegressor(subsample_size=600, random_state=s).fit(X, y) for s in (0, 1))
    coef = oracle.fit(X, y, first.bandwidth_, first.coef_)
    assert first.bandwidth_ > 0
    assert np.abs((first.coef_ - coef) / first.coef_table()["se"].iloc[1:]).max() < 0.02
    assert np.abs((first.coef_ - second.coef_) / first.coef_table()["se"].iloc[1:]).max() < 0.05


def test_a_sentinel_code_pulls_as_it_does_in_the_exact_fit():
    X, y = heteroscedastic(60_000)
    y[:5000] = -9999
    exact, model = (RankRegressor(subsample_size=size).fit(X, y) for size in (len(y), 3000))
    assert np.abs((exact.coef_ - model.coef_) / exact.coef_table()["se"].iloc[1:]).max() < 0.02


@pytest.mark.parametrize("criterion", ["leverage", "L", "uniform"])
def test_a_level_of_five_rows_in_a_million(criterion):
    X, y = heteroscedastic(1_000_000)
    X[:, 3] = 0
    X[-5:, 3], y[-5:] = 1, X[-5:, :3] @ SLOPES[:3] + 3 + 1e4 + np.array([-0.5, -0.2, 0, 0.2, 0.5])
    for model in (RankRegressor(criterion=criterion), BIPSRegressor(criterion=criterion)):
        model.fit(X, y)
        assert model.subsample_.X[:, 3].sum() == 5
        assert model.coef_[3] == pytest.approx(
            1e4 - 0.6, abs=0.3
        )  # the dropped dummy's mean is 0.6
        assert model.n_passes_ <= 6


@pytest.mark.parametrize("size", [500, None])
def test_a_level_of_one_row_is_as_uncertain_as_one_row(size):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=3000), np.arange(3000) == 5])
    model = RankRegressor(subsample_size=size).fit(X, X[:, 0] + rng.normal(size=3000))
    assert model.coef_table().loc["x1", "se"] == pytest.approx(1, abs=0.3)
