import dask.array as da
import numpy as np
import pytest

from daskbips import BIPSRegressor, datasets
from tests import oracle
from tests.samples import SLOPES, heteroscedastic, in_blocks
from tests.simulations import simulated


def example(n, seed, **options):
    return da.compute(*datasets.make_example1(n, random_state=seed, **options))


def theorem_probabilities(scores, r):
    """The optimality theorem as printed: search the order statistics for its threshold."""
    ordered, n = np.sort(scores), len(scores)
    for g in range(n, n - r, -1):
        threshold = ordered[:g].sum() / (g + r - n)
        if ordered[g - 1] < threshold:
            capped = np.minimum(scores, threshold)
            return r * capped / capped.sum()
    raise AssertionError("no threshold")


@pytest.mark.parametrize("bandwidth", [1.0, 0])
@pytest.mark.parametrize("criterion", ["L", "A", "matrix", "leverage", "uniform"])
def test_probabilities_are_the_theorems(criterion, bandwidth):
    n, r = 1500, 700  # so large a share that the threshold binds
    X, y = example(n, 0)
    matrix = np.array([[1.0, -1, 0, 0, 0, 0], [0, 0, 2, 0, 0, 1]])
    model = BIPSRegressor(
        criterion=matrix if criterion == "matrix" else criterion,
        bandwidth=bandwidth,
        subsample_size=r,
        pilot_size=n,
    ).fit(*in_blocks(X, y, 400))
    Z, inverse = X - X.mean(axis=0), np.linalg.inv(np.cov(X.T))
    full = BIPSRegressor(bandwidth=bandwidth).fit(X, y).coef_
    ranks = np.abs(oracle.slope(oracle.differences(X, y, full), bandwidth).mean(axis=1))
    scores = {
        "L": np.linalg.norm(Z, axis=1) * ranks,
        "A": np.linalg.norm(Z @ inverse, axis=1) * ranks,
        "matrix": np.linalg.norm(Z @ inverse @ matrix.T, axis=1) * ranks,
        "leverage": np.sum(Z @ inverse * Z, axis=1),
        "uniform": np.ones(n),
    }[criterion]
    optimal = theorem_probabilities(scores, r)
    found = model.sampling_probabilities(*in_blocks(X, y, 400))
    assert found.chunks == ((400, 400, 400, 300),)
    assert criterion == "uniform" or optimal.max() == pytest.approx(1)
    np.testing.assert_allclose(found, 0.65 * optimal + 0.35 * r / n, atol=0.01)


@pytest.mark.parametrize("mix", [0, 0.35, 1])
@pytest.mark.parametrize("criterion", ["L", "A", "leverage"])
def test_expected_size_is_what_was_asked_with_heavy_tails_and_a_rare_level(criterion, mix):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.standard_t(1.5, (40_000, 2)), np.arange(40_000) < 4])
    y, w = X.sum(axis=1) + rng.normal(size=40_000), rng.lognormal(0, 1.5, 40_000)
    model = BIPSRegressor(criterion=criterion, uniform_mix=mix, subsample_size=1000, pilot_size=200)
    model.fit(*in_blocks(X, y, 3000), w)
    probabilities = model.sampling_probabilities(X, y, w).compute()
    assert probabilities.sum() == pytest.approx(1000, rel=0.015)
    assert abs(len(model.subsample_) - 1000) < 4 * np.sqrt(1000)
    drawn = np.isin(y, model.subsample_.y)
    np.testing.assert_allclose(model.subsample_.weight, (w / probabilities)[drawn])


@pytest.mark.parametrize("weighting", ["multiplicative", "additive"])
def test_the_fit_minimises_the_biweighted_double_sum(weighting):
    X, y = heteroscedastic(2000)
    model = BIPSRegressor(bandwidth=1.0, weighting=weighting, subsample_size=400)
    model.fit(*in_blocks(X, y, 600))
    W = np.zeros(len(y))
    W[np.isin(y, model.subsample_.y)] = model.subsample_.weight
    pairs = np.outer(W, W) if weighting == "multiplicative" else (W[:, None] + W) / 2
    coef = oracle.fit(X, y, 1.0, model.coef_, pairs / pairs.sum())
    assert np.abs((model.coef_ - coef) / model.coef_table()["se"].iloc[1:]).max() < 0.01


@pytest.mark.parametrize(
    "options",
    [{}, {"bandwidth": 0}, {"criterion": "A"}, {"weighting": "additive"}],
    ids=str,
)
@simulated(quick=8, full=300)
def test_intervals_cover(options, runs):
    fits = [
        BIPSRegressor(subsample_size=1000, random_state=seed, **options).fit(
            *heteroscedastic(8000, seed)
        )
        for seed in runs
    ]
    runs.assert_intervals_cover(fits, np.append(3, SLOPES))


@pytest.mark.parametrize("weighting", ["multiplicative", "additive"])
@simulated(quick=5, full=200)
def test_iid_intervals_cover_when_errors_are_iid(weighting, runs):
    options = {"cov_type": "iid", "weighting": weighting, "subsample_size": 800}
    fits = [
        BIPSRegressor(**options, random_state=seed).fit(*example(5000, seed, errors="t"))
        for seed in runs
    ]
    runs.assert_intervals_cover(fits, np.append(0, [datasets.EXAMPLE1_COEF] * 6))


@simulated(quick=3, full=200)
def test_optimal_draws_and_additive_weights_gain_what_the_theory_says(runs):
    n, r = 10_000, 1000
    errors = {name: [] for name in ("uniform", "L", "A", "additive")}
    for seed in runs:
        X, y = example(n, seed)
        for name, collected in errors.items():
            options = {"criterion": name}
            if name == "additive":
                options = {"criterion": "uniform", "weighting": "additive"}
            model = BIPSRegressor(bandwidth=1.0, subsample_size=r, random_state=seed, **options)
            squares = (model.fit(X, y).coef_ - datasets.EXAMPLE1_COEF) ** 2
            # The reported variances estimate the same, with far less noise.
            collected.append(np.sum(squares if runs.are_full else model.covariance_.diagonal()[1:]))
    mse = {name: np.mean(collected) for name, collected in errors.items()}
    assert max(mse["L"], mse["A"]) < 0.9 * mse["uniform"]
    # Each MSE has a relative error of about 0.66 / sqrt(runs), and the two are correlated.
    gain = mse["uniform"] / mse["additive"]
    assert gain == pytest.approx(4 / (3 * r / n + 1), rel=2.5 * 0.66 / np.sqrt(runs.full))
