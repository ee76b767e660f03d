import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from daskbips import SparseRankRegressor
from tests import oracle
from tests.samples import in_blocks
from tests.simulations import simulated


def sample(n, p, effects, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))) * rng.uniform(0.5, 3, p)
    return X, X[:, : len(effects)] @ effects + rng.standard_cauchy(n)


def test_lasso_matches_a_general_optimiser_on_the_double_sum():
    X, y = sample(300, 8, [1, -0.5, 0.1])
    alpha, pairs, p = 0.08, oracle.all_pairs(np.ones(300)), 8
    costs = alpha * np.tile(X.std(axis=0), 2)

    def objective(parts):  # the coefficients' positive and negative parts
        coef = parts[:p] - parts[p:]
        g = oracle.gradient(X, y, coef, 1.0, pairs)
        return oracle.loss(oracle.differences(X, y, coef), 1.0).mean() + costs @ parts, np.append(
            g, -g
        ) + costs

    options = {"ftol": 1e-15, "gtol": 1e-10}
    best = optimize.minimize(
        objective, np.zeros(2 * p), jac=True, bounds=[(0, None)] * 16, options=options
    ).x
    model = SparseRankRegressor(alpha=alpha, bandwidth=1.0).fit(X, y)
    np.testing.assert_allclose(model.coef_, best[:p] - best[p:], atol=1e-5)
    np.testing.assert_array_equal(model.coef_ == 0, best[:p] == best[p:])
    assert 0 < np.count_nonzero(model.coef_) < p


@pytest.mark.parametrize("penalty", ["lasso", "scad", "mcp"])
@pytest.mark.parametrize(("size", "tolerance"), [(None, 1e-6), (500, 5e-4)])
def test_the_full_datas_optimality_conditions_hold(penalty, size, tolerance):
    X, y = sample(2500, 12, [1, -0.4, 0.12, 0.06])
    model = SparseRankRegressor(penalty=penalty, subsample_size=size).fit(*in_blocks(X, y, 700))
    alpha, h, sd = model.alpha_, model.bandwidth_, X.std(axis=0)
    pull = -oracle.gradient(X, y, model.coef_, h, oracle.all_pairs(np.ones(2500))) / sd
    t = np.abs(model.coef_) * sd / h
    slope = {
        "lasso": np.full(12, alpha),
        "scad": np.where(t <= alpha, alpha, np.maximum(3.7 * alpha - t, 0) / 2.7),
        "mcp": np.maximum(alpha - t / 3, 0),
    }[penalty]
    kept = model.coef_ != 0
    assert 2 <= kept.sum() <= 5
    np.testing.assert_allclose(pull[kept], (slope * np.sign(model.coef_))[kept], atol=tolerance)
    assert np.abs(pull[~kept]).max() <= alpha + tolerance


@pytest.mark.parametrize("size", [None, 500])
def test_unsmoothed_lasso_cannot_be_improved_nearby(size):
    X, y = sample(1500, 6, [1, -0.4])
    model = SparseRankRegressor(bandwidth=0, subsample_size=size).fit(X, y)

    def objective(coef):
        loss = oracle.mean_absolute_difference(y - X @ coef) * 1499 / 1500
        return loss + model.alpha_ * X.std(axis=0) @ np.abs(coef)

    best = optimize.minimize(objective, model.coef_, method="Powell", tol=1e-12).fun
    assert objective(model.coef_) < best + 1e-6
    assert np.count_nonzero(model.coef_) == 2


@pytest.mark.parametrize("bandwidth", ["auto", 0])
@simulated(quick=20, full=200)
def test_automatic_alpha_keeps_pure_noise_out_nineteen_times_in_twenty(bandwidth, runs):
    samples = [sample(400, 15, [], seed) for seed in runs]
    fits = [SparseRankRegressor(bandwidth=bandwidth).fit(*data) for data in samples]
    kept = sum(fit.coef_.any() for fit in fits)
    assert kept <= runs.count / 20 + 2 * np.sqrt(runs.count * 0.05 * 0.95)
    if runs.are_full:
        assert kept >= 1

    def least_alphas_that_keep_nothing():
        for (X, y), fit in zip(samples, fits, strict=True):
            pulls = oracle.gradient(X, y, np.zeros(15), fit.bandwidth_, 1 / 400**2)
            yield np.abs(pulls / X.std(axis=0)).max()

    needed = runs.known("alpha", lambda: np.quantile([*least_alphas_that_keep_nothing()], 0.95))
    assert 0.95 < np.mean([fit.alpha_ for fit in fits]) / needed < 1.2


def test_scad_finds_weak_effects_among_many_columns_in_any_units():
    X, y = sample(60_000, 60, [1, -0.7, 0.5, 0.2, 0.1])
    model = SparseRankRegressor(penalty="scad")
    coef = model.fit(X, y).coef_
    assert coef[:5].all()
    assert np.count_nonzero(coef[5:]) <= 1
    np.testing.assert_allclose(model.fit(X, 1e6 * y).coef_ / 1e6, coef, atol=1e-6)


def test_no_standard_errors_are_reported():
    model = SparseRankRegressor().fit(*sample(500, 4, [1]))
    assert list(model.coef_table()) == ["coef"]
    assert not hasattr(model, "covariance_")
    assert not hasattr(model, "wald_test")
    assert "ignore the selection" in str(model.summary())


@pytest.mark.parametrize("size", [None, 1500])
@pytest.mark.parametrize("penalty", ["lasso", "scad"])
@pytest.mark.parametrize("formula", ["y ~ g + x", "y ~ g * x + k * g", "y ~ C(g, Sum) + k"])
def test_no_level_is_special_for_being_the_reference(formula, penalty, size):
    rng, n = np.random.default_rng(0), 4000
    table = pd.DataFrame({"g": rng.choice(list("abcdefgh"), n), "k": rng.choice(["p", "q"], n)})
    table["x"] = rng.normal(size=n)
    table["y"] = (table["g"] == "a") * (1 + table["x"] / 2) + rng.normal(size=n)
    first, second = (
        SparseRankRegressor(formula, penalty=penalty, subsample_size=size).fit(rows).predict(rows)
        for rows in (table, table.replace({"a": "z", "p": "r"}))
    )
    np.testing.assert_allclose(first, second, atol=1e-3 if size else 1e-7)
    assert first[table["g"] == "a"].mean() - first[table["g"] != "a"].mean() > 0.7


@pytest.mark.parametrize(
    ("options", "alpha", "coefficients"),
    [
        ({}, 0.0738952, [0.0215911, 0.9522128, -0.2632896, 0.0672973, 0.0120082]),
        ({"bandwidth": 0}, 0.0771134, [0.0173523, 0.9531164, -0.270852, 0.0705557, 0.0138877]),
        (
            {"penalty": "scad", "subsample_size": 500},
            0.0736839,
            [0.0101036, 1.0211876, -0.3779982, 0.0905512, 0.0029061],
        ),
    ],
)
def test_fits_keep_the_results_of_earlier_releases(options, alpha, coefficients):
    model = SparseRankRegressor(**options).fit(*sample(2000, 12, [1, -0.4, 0.12, 0.06]))
    assert model.alpha_ == pytest.approx(alpha, abs=1e-6)
    np.testing.assert_allclose(model.coef_table()["coef"], coefficients + [0] * 8, atol=1e-6)
