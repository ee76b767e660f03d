"""Lasso, SCAD and MCP, minimised as a sequence of weighted lassos."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.basis import correlation
from ..compiled import compiled
from ..types import Array, Loss
from .newton import Solution, minimise
from .rank_fit import least_curvature

PENALTIES = ("lasso", "scad", "mcp")

_SCAD_SHAPE = 3.7
_MCP_SHAPE = 3.0


@dataclass(frozen=True)
class Penalty:
    """A solver for a loss plus ``Σ reach · P_alpha(|b_j| / reach)``.

    Measuring coefficients against the loss's reach frees SCAD and MCP from the response's units.
    """

    name: str
    alpha: float

    def derivative(self, size: Array) -> Array:
        """``P'`` at non-negative ``size``."""
        if self.name == "scad":
            return np.clip((_SCAD_SHAPE * self.alpha - size) / (_SCAD_SHAPE - 1), 0, self.alpha)
        if self.name == "mcp":
            return np.maximum(self.alpha - size / _MCP_SHAPE, 0)
        return np.full(len(size), self.alpha)

    def __call__(
        self, loss: Loss, start: Array, tol: float, reach: float, hessian: Array | None = None
    ) -> Solution:
        """The local linear approximation: each lasso majorises the penalty at the last fit."""
        weights = self.derivative(np.abs(start) / reach)
        for _ in range(500):
            lasso = WeightedLasso(weights)
            solution = minimise(loss, start, tol, least_curvature(reach), lasso, hessian)
            start, hessian = solution.coef, solution.hessian
            previous, weights = weights, self.derivative(np.abs(start) / reach)
            if np.abs(weights - previous).max() * reach <= tol:
                return solution
        return replace(solution, converged=False)


def gradient_quantile(covariance: Array, level: float = 0.95) -> float:
    """A quantile of the largest ``|z_j|``, for normal ``z`` correlated as the predictors are.

    At the true coefficients, the standardised gradient is ``z`` times ``2 sqrt(E s² / n)``.
    """
    root = np.linalg.cholesky(correlation(covariance)[0])
    # A fixed stream: the threshold is a property of the data, not of the fit's seed.
    draws = np.random.default_rng(0).standard_normal((4000, len(root))) @ root.T
    return float(np.quantile(np.abs(draws).max(axis=1), level))


@dataclass(frozen=True)
class WeightedLasso:
    """The proximal term ``Σ weights_j |b_j|``."""

    weights: Array
    longest_step: float = 1.0

    def direction(self, coef: Array, gradient: Array, hessian: Array) -> Array:
        """Coordinate descent finds the support; a linear solve on it then gives the exact step.

        Descent alone would crawl where a narrow kernel makes the Hessian ill-conditioned.
        """
        new = coef
        for _ in range(4 * len(coef) + 20):
            pull = gradient + hessian @ (new - coef)
            new = _descend(new, pull, hessian, self.weights, 5)
            new = self._solve_on_support(new, gradient + hessian @ (new - coef), hessian)
            pull = gradient + hessian @ (new - coef)
            if (np.abs(pull) <= self.weights + 1e-12)[new == 0].all():
                break
        return new - coef

    def slope(self, coef: Array, direction: Array, length: float) -> float:
        point = coef + length * direction
        at_zero = np.sign(direction) if length == 0 else -np.sign(direction)
        return float((self.weights * np.where(point == 0, at_zero, np.sign(point))) @ direction)

    def _solve_on_support(self, coef: Array, pull: Array, hessian: Array) -> Array:
        """Move towards the minimum with these signs, dropping whatever reaches zero on the way."""
        coef = coef.copy()
        while len(support := np.flatnonzero(coef)):
            slope = pull[support] + self.weights[support] * np.sign(coef[support])
            step = -np.linalg.solve(hessian[np.ix_(support, support)], slope)
            crossing = (step * coef[support] < 0) & (self.weights[support] > 0)
            reach = np.full(len(support), np.inf)
            reach[crossing] = -coef[support][crossing] / step[crossing]
            length = min(reach.min(), 1.0)
            coef[support] += length * step
            if reach.min() > 1:
                break
            coef[support[reach == length]] = 0.0
            pull = pull + length * hessian[:, support] @ step
        return coef


@compiled
def _descend(start: Array, gradient: Array, hessian: Array, weights: Array, sweeps: int) -> Array:
    coef, pull = start.copy(), gradient.copy()
    for _ in range(sweeps):
        for j in range(len(coef)):
            free = coef[j] * hessian[j, j] - pull[j]
            new = np.sign(free) * max(abs(free) - weights[j], 0.0) / hessian[j, j]
            if new != coef[j]:
                for k in range(len(coef)):
                    pull[k] += (new - coef[j]) * hessian[j, k]
                coef[j] = new
    return coef
