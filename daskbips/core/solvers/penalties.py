"""Lasso, SCAD and MCP, minimised as a sequence of weighted lassos."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.definite import Definite
from ..compiled import compiled
from ..types import Array, Loss
from .newton import Solution, least_curvature, minimise

PENALTIES = ("lasso", "scad", "mcp")

_SCAD_SHAPE = 3.7
_MCP_SHAPE = 3.0


@dataclass(frozen=True)
class Penalty:
    """A solver for a loss plus ``Σ l · P_alpha(|b_j| / l)``, with ``l`` the length scale.

    Measuring coefficients against that scale frees SCAD and MCP from the response's units.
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
        self,
        loss: Loss,
        start: Array,
        tol: float,
        length_scale: float,
        hessian: Definite | None = None,
    ) -> Solution:
        """The local linear approximation: each lasso majorises the penalty at the last fit."""
        weights = self.derivative(np.abs(start) / length_scale)
        for _ in range(500):
            lasso = WeightedLasso(weights)
            solution = minimise(loss, start, tol, least_curvature(length_scale), lasso, hessian)
            start, hessian = solution.coef, solution.hessian
            previous, weights = weights, self.derivative(np.abs(start) / length_scale)
            if np.abs(weights - previous).max() * length_scale <= tol:
                return solution
        return replace(solution, converged=False)


def gradient_quantile(correlations: Array, level: float = 0.95) -> float:
    """A quantile of the largest ``|z_j|``, for normal ``z`` correlated as the predictors are.

    At the true coefficients, the standardised gradient is ``z`` times ``2 sqrt(E s² / n)``.
    """
    # An order that the columns have of themselves, so that renaming a level changes no draw.
    order = np.argsort(np.sum(correlations**3, axis=0).round(9), kind="stable")
    root = np.linalg.cholesky(correlations[np.ix_(order, order)] + 1e-7 * np.eye(len(order)))
    # A fixed stream: the threshold is a property of the data, not of the fit's seed.
    draws = np.random.default_rng(0).standard_normal((4000, len(root))) @ root.T
    return float(np.quantile(np.abs(draws).max(axis=1), level))


@dataclass(frozen=True)
class WeightedLasso:
    """The proximal term ``Σ weights_j |b_j|``."""

    weights: Array
    longest_step: float = 1.0

    def direction(self, coef: Array, gradient: Array, hessian: Definite) -> Array:
        """Coordinate descent finds the support; a linear solve on it then gives the exact step.

        Descent alone would crawl where a narrow kernel makes the Hessian ill-conditioned.
        """
        new, matrix = coef, hessian.matrix
        for _ in range(4 * len(coef) + 20):
            model_gradient = gradient + matrix @ (new - coef)
            new = _descend(new, model_gradient, matrix, self.weights, 5)
            new = self._solve_on_support(new, gradient + matrix @ (new - coef), matrix)
            model_gradient = gradient + matrix @ (new - coef)
            if (np.abs(model_gradient) <= self.weights + 1e-12)[new == 0].all():
                break
        return new - coef

    def slope(self, coef: Array, direction: Array, length: float) -> float:
        point = coef + length * direction
        at_zero = np.sign(direction) if length == 0 else -np.sign(direction)
        return float((self.weights * np.where(point == 0, at_zero, np.sign(point))) @ direction)

    def _solve_on_support(self, coef: Array, model_gradient: Array, hessian: Array) -> Array:
        """Move towards the minimum with these signs, dropping whatever reaches zero on the way."""
        coef = coef.copy()
        while len(support := np.flatnonzero(coef)):
            slope = model_gradient[support] + self.weights[support] * np.sign(coef[support])
            step = -np.linalg.solve(hessian[np.ix_(support, support)], slope)
            crossing = (step * coef[support] < 0) & (self.weights[support] > 0)
            to_zero = np.full(len(support), np.inf)
            to_zero[crossing] = -coef[support][crossing] / step[crossing]
            length = min(to_zero.min(), 1.0)
            coef[support] += length * step
            if to_zero.min() > 1:
                break
            coef[support[to_zero == length]] = 0.0
            model_gradient = model_gradient + length * hessian[:, support] @ step
        return coef


@compiled
def _descend(start: Array, gradient: Array, hessian: Array, weights: Array, sweeps: int) -> Array:
    coef, model_gradient = start.copy(), gradient.copy()
    for _ in range(sweeps):
        for j in range(len(coef)):
            free = coef[j] * hessian[j, j] - model_gradient[j]
            new = np.sign(free) * max(abs(free) - weights[j], 0.0) / hessian[j, j]
            if new != coef[j]:
                for k in range(len(coef)):
                    model_gradient[k] += (new - coef[j]) * hessian[j, k]
                coef[j] = new
    return coef
