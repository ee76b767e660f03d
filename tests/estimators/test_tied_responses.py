"""Spending, counts, caps and ratings: responses of which much is one value."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from daskbips import BIPSRegressor, RankRegressor, load
from tests.samples import assert_covers, covered, distance, in_blocks, real_table
from tests.simulations import simulated, sized

pytestmark = pytest.mark.usefixtures("synchronous")


def spending(rng, n, offset, effect=0.5):
    x = rng.normal(size=n)
    return x[:, None], (rng.random(n) < expit(effect * x + offset)) * np.exp(3 + rng.normal(size=n))


@pytest.mark.parametrize("amounts", ["spending", "counts", "ones"])
@pytest.mark.parametrize("stride", sized(7, 1))
def test_the_bandwidth_is_continuous_in_the_share_of_zeros(amounts, stride):
    rng, n = np.random.default_rng(0), 2000
    x = rng.normal(size=n)
    rank = stats.rankdata(0.5 * x + rng.logistic(size=n))
    values = {"spending": rng.lognormal(size=n), "counts": 1 + rng.poisson(1, n), "ones": 1}[
        amounts
    ]

    def bandwidths(zeros):
        fits = (RankRegressor().fit(x[:, None], values * (rank > k) * 1.0) for k in zeros)
        return np.array([model.bandwidth_ for model in fits])

    zeros = range(400, 1950, 10)
    coarse = bandwidths(zeros[::stride])
    assert coarse.min() > 0.5
    # Where a stride makes a large change, none of its steps may.
    for k in stride * np.flatnonzero(np.abs(np.diff(np.log(coarse))) >= 0.15):
        assert np.abs(np.diff(np.log(bandwidths(zeros[k : k + stride + 1])))).max() < 0.15


def test_one_row_does_not_move_a_real_fit():
    table, formula = real_table("AER", "Affairs"), "affairs ~ age + religiousness + rating"
    fewer = table.drop(table.index[table["affairs"] == 0][0])
    assert distance(*(RankRegressor(formula).fit(rows) for rows in (table, fewer))) < 0.2


def test_a_small_tie_leaves_the_bandwidth_alone():
    X, y = spending(np.random.default_rng(0), 3000, 1.5)
    model = RankRegressor().fit(X, y)
    assert model.bandwidth_ == pytest.approx(stats.iqr(y - model.predict(X), scale="normal"), 2e-3)
    assert not model.summary().notes


@pytest.mark.parametrize("offset", [0.6, -1, -5])
def test_rounds_reach_the_exact_fit_whatever_is_drawn(offset):
    X, y = spending(np.random.default_rng(0), 40_000, offset)
    y = 100.1 - y  # a cap
    exact = RankRegressor(subsample_size=len(y)).fit(X, y)
    model = RankRegressor(subsample_size=8000).fit(*in_blocks(X, y, 7000))
    assert model.bandwidth_ == pytest.approx(exact.bandwidth_, 2e-3)
    assert abs(model.coef_ - exact.coef_) < 0.03 * exact.coef_table()["se"].iloc[1]
    assert model.covariance_[1, 1] ** 0.5 == pytest.approx(exact.covariance_[1, 1] ** 0.5, 0.03)
    if offset < 0:
        assert exact.bandwidth_ == pytest.approx(stats.trim_mean(100.1 - y[y < 100.1], 0.25), 5e-3)


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("offset", [0.5, -1.2, -3.5])
@simulated(quick=20, full=1000)
def test_intervals_allow_for_the_noise_in_the_bandwidth(offset, clustered, runs):
    """With a strong effect, that noise is much of the slope's."""
    rng, clusters = np.random.default_rng(1), np.arange(2000) // 4 if clustered else None
    fits = [RankRegressor().fit(*spending(rng, 2000, offset, 2), clusters=clusters) for _ in runs]
    slopes = np.array([model.coef_ for model in fits])
    errors = np.sqrt([model.covariance_[1:, 1] for model in fits])
    runs.assert_calibrated(slopes - slopes.mean(), errors)
    if runs.are_full:  # the other runs only sharpen the spread, as the noise adds just a fifth
        slopes, errors = slopes[:250], errors[:250]
        assert_covers(np.abs(slopes - slopes.mean()) < 1.96 * errors)


@simulated(quick=20, full=100)
def test_the_intercept_of_a_balanced_binary_response(runs):
    """The median residual falls in the gap between two lumps."""
    rng, fits = np.random.default_rng(1), []
    for _ in runs:
        x = rng.normal(size=4000)
        fits.append(RankRegressor().fit(x[:, None], 1.0 * (rng.random(4000) < expit(0.5 * x))))
    hits = [abs(m.intercept_ - 0.5) < 1.96 * m.covariance_[0, 0] ** 0.5 for m in fits]
    assert np.mean(hits) > 0.9 - 0.05 * (runs.noise - 1)


@pytest.mark.parametrize("offset", [-0.05, -0.25, -0.5])
@simulated(quick=20, full=200)
def test_the_intercept_when_just_over_half_is_zero(offset, runs):
    """The median residual is among the zeros' highest, whose predictors are far from typical."""
    rng = np.random.default_rng(0)
    large = spending(rng, 1_000_000, offset, 0.3)
    truth = runs.known("intercept", lambda: RankRegressor().fit(*large).intercept_)
    fits = [RankRegressor().fit(*spending(rng, 3000, offset, 0.3)) for _ in runs]
    runs.assert_errors_hold(fits, truth, terms=[0])
    runs.assert_nine_in_ten([covered(fit, truth)[0] for fit in fits])


@pytest.mark.parametrize("zeros", [0.48, 0.5])
@simulated(quick=80, full=300)
def test_the_intercept_in_the_valley_between_zeros_and_spending(zeros, runs):
    rng = np.random.default_rng(0)

    def draw(n):
        X = rng.normal(size=(n, 1))
        return X, (rng.random(n) > zeros) * rng.lognormal(3 + 0.3 * X[:, 0])

    large = draw(2_000_000)
    truth = runs.known("intercept", lambda: RankRegressor().fit(*large).intercept_)
    fits = [RankRegressor().fit(*draw(3000)) for _ in runs]
    error = np.sqrt(np.median([fit.covariance_[0, 0] for fit in fits]))
    spread = runs.known("spread", lambda: np.std([fit.intercept_ for fit in fits]))
    assert error / spread == pytest.approx(1, abs=0.15)
    runs.assert_nine_in_ten([covered(fit, truth)[0] for fit in fits])


def test_a_draw_by_residuals_of_rare_spending_has_errors_near_its_scatter():
    X, y = spending(np.random.default_rng(0), 20_000, -5.5)
    fits = [BIPSRegressor(subsample_size=1000, random_state=seed).fit(X, y) for seed in range(30)]
    scatter = np.var([fit.coef_ for fit in fits]) + RankRegressor().fit(X, y).covariance_[1, 1]
    assert 0.8 < np.sqrt(np.median([fit.covariance_[1, 1] for fit in fits]) / scatter) < 1.5


@pytest.mark.parametrize(("n", "means"), [(300, [1, 1.35]), (3000, [5, 5.3])])
@simulated(quick=30, full=200)
def test_the_intercept_of_counts_in_two_groups(n, means, runs):
    """The median residual jumps between the groups' lumps."""
    rng = np.random.default_rng(0)

    def fit(size):
        group = rng.integers(0, 2, size)
        return RankRegressor().fit(group[:, None], rng.poisson(np.take(means, group)))

    truth = fit(500_000).intercept_ + 1e-9
    runs.assert_nine_in_ten([covered(fit(n), truth)[0] for _ in runs])


@pytest.mark.parametrize("bandwidth", ["auto", 25])
def test_errors_of_rare_spending_do_not_depend_on_the_draw(bandwidth):
    """Each subsample holds a buyer or two, or none."""
    X, y = spending(np.random.default_rng(0), 100_000, -7.5, 1)
    exact = RankRegressor(bandwidth=bandwidth, subsample_size=len(y)).fit(X, y)
    for seed in range(5):
        model = RankRegressor(bandwidth=bandwidth, subsample_size=1000, random_state=seed)
        errors = model.fit(*in_blocks(X, y, 30_000)).coef_table()["se"]
        np.testing.assert_allclose(errors, exact.coef_table()["se"], rtol=0.03)


def test_zeros_with_round_off_earn_a_note():
    rng = np.random.default_rng(0)
    X, y = spending(rng, 2000, -2)
    model = RankRegressor().fit(X, y + 1e-13 * rng.random(len(y)))
    assert "round the response" in model.summary().notes[-1]


def test_the_summary_says_so_after_saving_too(tmp_path):
    RankRegressor("affairs ~ rating").fit(real_table("AER", "Affairs")).save(
        tmp_path / "model.json"
    )
    (note,) = load(tmp_path / "model.json").summary().notes
    assert "75% is 0." in note
    assert "not effects on the mean" in note
