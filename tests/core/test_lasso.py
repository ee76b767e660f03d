"""The penalised solvers, on quadratic losses whose minima can be found by other means."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from daskbips.core.algebra.definite import Definite
from daskbips.core.solvers.accelerated import penalised_minimum
from daskbips.core.solvers.lasso import WeightedLasso
from daskbips.core.solvers.penalties import Penalty, independent_quantile

pytestmark = pytest.mark.numerical


@dataclass
class Squares:
    X: np.ndarray
    y: np.ndarray

    def gradient(self, coef):
        return self.X.T @ (self.X @ coef - self.y) / len(self.y)

    def hessian(self, coef):
        return self.X.T @ self.X / len(self.y)


def squares(n, p, shared, rng):
    X = rng.normal(size=(n, p)) + shared * rng.normal(size=(n, 1))
    return Squares(X / X.std(axis=0), X[:, :3] @ [2, -2, 1] + rng.normal(size=n))


def by_trying_all_signs(hessian, at_zero, weights):
    found = []
    for signs in map(np.array, product([-1, 0, 1], repeat=len(weights))):
        coef, kept = np.zeros(len(weights)), signs != 0
        coef[kept] = np.linalg.solve(
            hessian[np.ix_(kept, kept)], -(at_zero + weights * signs)[kept]
        )
        found.append(coef)
    return min(found, key=lambda b: b @ hessian @ b / 2 + at_zero @ b + weights @ np.abs(b))


@pytest.mark.parametrize("shared", [0, 3, 100])
def test_a_step_reaches_the_minimum_from_any_start(shared):
    rng = np.random.default_rng(0)
    for _ in range(8):
        loss, start = squares(12, 5, shared, rng), rng.normal(size=5) * (rng.random(5) < 0.6)
        weights = rng.uniform(0, 0.5, 5) * (rng.random(5) < 0.8) / (1 + shared)
        hessian = loss.hessian(start)
        step = WeightedLasso(weights).direction(start, loss.gradient(start), Definite(hessian))
        expected = by_trying_all_signs(hessian, loss.gradient(0 * start), weights)
        np.testing.assert_allclose(start + step, expected, rtol=1e-8)  # so zeros are exact


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("width", [20, 260], ids=["Newton's steps", "accelerated first"])
def test_the_elastic_net_is_scikit_learns(width, l1_ratio):
    loss = squares(60, width, 1.0, np.random.default_rng(0))
    peer = ElasticNet(0.05, l1_ratio=l1_ratio, fit_intercept=False, tol=1e-13, max_iter=100_000)
    coef, converged = penalised_minimum(
        loss, Penalty("lasso", 0.05, l1_ratio), np.zeros(width), 1e-10, 1.0
    )
    assert converged
    np.testing.assert_allclose(coef, peer.fit(loss.X, loss.y).coef_, atol=1e-7)
    np.testing.assert_array_equal(coef == 0, peer.coef_ == 0)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lasso", [0, -0.5, 1.5, -4]),
        ("scad", [0, -0.5, (2.7 * 2.5 - 3.7) / 1.7, -5]),
        ("mcp", [0, -0.75, 2.25, -5]),
    ],
)
def test_orthonormal_columns_follow_the_published_thresholding_rules(name, expected):
    loss = Squares(2 * np.eye(4), 2 * np.array([0.9, -1.5, 2.5, -5]))
    coef, _ = penalised_minimum(loss, Penalty(name, 1.0), np.zeros(4), 1e-10, 1.0)
    np.testing.assert_allclose(coef, expected, rtol=1e-8)


def test_one_independent_draw_in_twenty_passes_the_quantile():
    largest = np.abs(np.random.default_rng(0).normal(size=(10_000, 50))).max(axis=1)
    assert np.mean(largest > independent_quantile(50)) == pytest.approx(0.05, abs=0.007)
    assert independent_quantile(1) == pytest.approx(1.959964)
