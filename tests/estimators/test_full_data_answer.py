"""RankRegressor reaches the estimator of the plain double sum, however the rows are stored."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from daskbips import RankRegressor, datasets
from tests import oracle
from tests.samples import SLOPES, distance, heteroscedastic, in_blocks
from tests.simulations import simulated, sized


def stored(X, y, layout):
    keys = {"random": np.arange(len(y)), "predictor": X[:, 0], "response": y, "discrete": X[:, 3]}
    order = np.argsort(keys[layout], kind="stable")
    ones = int(X[:, 3].sum())
    return in_blocks(X[order], y[order], (len(y) - ones, ones) if layout == "discrete" else 300)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.parametrize("layout", ["random", "predictor", "response", "discrete"])
@pytest.mark.parametrize("n", sized(1500, 3000))
def test_rounds_reach_the_double_sum(kernel, layout, n):
    X, y = heteroscedastic(n)
    model = RankRegressor(kernel=kernel, subsample_size=500).fit(*stored(X, y, layout))
    coef = oracle.fit(X, y, model.bandwidth_, model.coef_, kernel=kernel)
    se = oracle.standard_errors(X, y, coef, model.bandwidth_, kernel=kernel)
    table = model.coef_table()
    assert model.n_rounds_ >= 1
    assert np.abs((model.coef_ - coef) / se).max() < 0.02
    np.testing.assert_allclose(table["se"].iloc[1:], se, rtol=0.03)
    e = y - X @ coef
    assert model.bandwidth_ == pytest.approx(stats.iqr(e) / 1.349, rel=0.005)
    assert abs(model.intercept_ - np.median(e)) < 0.1 * table["se"].iloc[0]


@pytest.mark.parametrize("bandwidth", [0.05, 1.0, 1e4])
@pytest.mark.parametrize("size", [300, None])
def test_weights_and_any_bandwidth(bandwidth, size):
    X, y = heteroscedastic(1200)
    w = np.random.default_rng(1).gamma(2, size=len(y)) * (1 + X[:, 3])
    model = RankRegressor(bandwidth=bandwidth, subsample_size=size).fit(*in_blocks(X, y, 500), w)
    pairs = oracle.all_pairs(w)
    coef = oracle.fit(X, y, bandwidth, model.coef_, pairs)
    se = oracle.standard_errors(X, y, coef, bandwidth, pairs, w=w, df=model.df_[1:])
    assert np.abs((model.coef_ - coef) / se).max() < (0.02 if size else 1e-4)
    np.testing.assert_allclose(model.coef_table()["se"].iloc[1:], se, rtol=0.03 if size else 1e-6)


@pytest.mark.parametrize("size", [500, None])
def test_iid_covariance_is_the_papers_formula(size):
    X, y = heteroscedastic(2000)
    model = RankRegressor(bandwidth=1.0, cov_type="iid", subsample_size=size).fit(X, y)
    gaps = oracle.differences(X, y, model.coef_)
    others = ~np.eye(len(y), dtype=bool)
    ratio = (
        np.mean(oracle.slope(gaps, 1).mean(axis=1) ** 2)
        / oracle.curvature(gaps, 1)[others].mean() ** 2
    )
    expected = ratio * np.linalg.inv(np.cov(X.T)) / len(y)
    np.testing.assert_allclose(model.covariance_[1:, 1:], expected, rtol=0.01, atol=1e-7)


@pytest.mark.parametrize("bandwidth", ["auto", 0])
@simulated(quick=6, full=300)
def test_intervals_cover_under_heteroscedasticity_on_sorted_blocks(bandwidth, runs):
    fits = []
    for seed in runs:
        X, y = heteroscedastic(3000, seed)
        order = np.argsort(X[:, 0])
        model = RankRegressor(bandwidth=bandwidth, subsample_size=600, random_state=seed)
        fits.append(model.fit(*in_blocks(X[order] + 2, y[order], 1000)))
    runs.assert_intervals_cover(fits, np.append(3 - 2 * SLOPES.sum(), SLOPES))


def test_local_schedulers_agree_to_the_last_bit():
    blocks = in_blocks(*heteroscedastic(50_000), 2000)
    fits = []
    for scheduler in ("synchronous", "threads"):
        with dask.config.set(scheduler=scheduler):
            fits.append(RankRegressor(subsample_size=6000).fit(*blocks).coef_table())
    assert fits[0].equals(fits[1])


@pytest.mark.parametrize("bandwidth", ["auto", 0])
@pytest.mark.parametrize(("n", "size"), [(3000, 500), (300_000, None)])
def test_seed_and_chunking_do_not_matter(bandwidth, n, size):
    X, y = heteroscedastic(n)
    first, *others = (
        RankRegressor(bandwidth=bandwidth, subsample_size=size, random_state=seed).fit(
            *in_blocks(X, y, n // (3 + 4 * seed))
        )
        for seed in range(4)
    )
    assert 0 < max(distance(first, other) for other in others) < 0.05


@pytest.mark.parametrize("bandwidth", ["auto", 0])
@pytest.mark.parametrize("size", [500, None])
def test_units_and_offsets_act_as_the_algebra_says(bandwidth, size):
    X, y = heteroscedastic(3000)
    units, offsets = np.array([1e-90, 1e100, 1.0, -3.0]), np.array([0, 1e103, 1e8, 7])
    model = RankRegressor(bandwidth=bandwidth, subsample_size=size)
    plain = model.fit(X, y).coef_table()
    moved = model.fit(X * units + offsets, -1e-20 * (y + 1e7)).coef_table()
    slopes = moved["coef"].to_numpy()[1:] * units / -1e-20
    np.testing.assert_allclose(
        (slopes - plain["coef"].iloc[1:]) / plain["se"].iloc[1:], 0, atol=1e-3
    )
    np.testing.assert_allclose(
        moved["se"].iloc[1:] * abs(units) / 1e-20, plain["se"].iloc[1:], 1e-3
    )
    fitted = model.predict(offsets[None])[0] / -1e-20 - 1e7
    assert abs(fitted - plain["coef"].iloc[0]) < 0.01 * plain["se"].iloc[0]


@pytest.mark.parametrize(("size", "tolerance"), [(500, 0.05), (None, 1e-5)])
def test_whole_weights_repeat_rows_and_their_scale_is_irrelevant(size, tolerance):
    X, y = heteroscedastic(2000)
    w = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = RankRegressor(subsample_size=size).fit(X, y, w)
    repeated = RankRegressor(subsample_size=size).fit(np.repeat(X, w, axis=0), np.repeat(y, w))
    assert distance(weighted, repeated) < tolerance
    for factor in (1e-200, 1e200):
        scaled = RankRegressor(subsample_size=size).fit(X, y, w * factor)
        np.testing.assert_allclose(scaled.coef_table(), weighted.coef_table(), rtol=1e-6)


def test_a_default_fit_reads_a_shared_source_twice():
    reads = []

    def note(block):
        reads.append(len(block))
        return block

    X, y = datasets.make_example1(400_000, errors="t", n_blocks=8)
    source = da.hstack([X, y[:, None]])
    source = source.rechunk({1: -1}).map_blocks(note, meta=np.empty((0, 0)))
    model = RankRegressor().fit(source[:, :-1], source[:, -1])
    assert sum(reads) == 2 * 400_000
    assert model.n_passes_ == 2


def test_stopping_short_warns_unless_it_was_asked_for():
    X, y = heteroscedastic(20_000)
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        assert not RankRegressor(subsample_size=300, max_rounds=1).fit(X, y).converged_
    assert RankRegressor(subsample_size=300, max_rounds=6, tol=None).fit(X, y).n_rounds_ == 6


@simulated(quick=3, full=10)
def test_a_far_too_small_subsample_still_converges(runs):
    X, y = heteroscedastic(20_000)
    exact = RankRegressor().fit(X, y)
    for seed in runs:
        assert distance(exact, RankRegressor(subsample_size=40, random_state=seed).fit(X, y)) < 0.1


def test_data_that_changes_between_passes_is_refused():
    X, y = in_blocks(*heteroscedastic(30_000), 10_000)
    rng = np.random.default_rng(0)
    keep = y.map_blocks(lambda block: rng.random(len(block)) < 0.9, meta=np.empty(0, bool))
    with pytest.raises(ValueError, match="changed between two passes"):
        RankRegressor().fit(X[keep], y[keep])
