"""Lasso, SCAD and MCP, with any ridge, minimised as a sequence of weighted lassos."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..algebra.definite import Definite
from ..types import Array, Loss
from .lasso import WeightedLasso
from .newton import Solution, least_curvature, minimise

PENALTIES = ("lasso", "scad", "mcp")

_SCAD_SHAPE = 3.7
_MCP_SHAPE = 3.0


@dataclass(frozen=True)
class Penalty:
    """A solver for a loss plus ``Σ l · P_alpha(|b_j| / l)``, with ``l`` the length scale.

    Measuring coefficients against that scale frees SCAD and MCP from the response's units.
    ``P`` has the share ``l1_ratio`` of ``alpha``, and a ridge ``t² / 2`` has the rest.
    """

    name: str
    alpha: float
    l1_ratio: float = 1.0

    @property
    def threshold(self) -> float:
        """What a column's gradient must exceed for its slope to leave zero."""
        return self.alpha * self.l1_ratio

    def with_ridge(self, loss: Loss, length_scale: float) -> Loss:
        ridge = (self.alpha - self.threshold) / length_scale
        return Tilted(loss, ridge) if ridge else loss

    def derivative(self, size: Array) -> Array:
        """``P'`` at non-negative ``size``."""
        threshold = self.threshold
        if self.name == "scad":
            return np.clip((_SCAD_SHAPE * threshold - size) / (_SCAD_SHAPE - 1), 0, threshold)
        if self.name == "mcp":
            return np.maximum(threshold - size / _MCP_SHAPE, 0)
        return np.full(len(size), threshold)

    def lasso_at(self, coef: Array, length_scale: float) -> WeightedLasso:
        """The one that touches ``P`` there, and is nowhere below it."""
        return WeightedLasso(self.derivative(np.abs(coef) / length_scale))

    def __call__(
        self,
        loss: Loss,
        start: Array,
        tol: float,
        length_scale: float,
        hessian: Definite | None = None,
    ) -> Solution:
        """The local linear approximation: each lasso majorises the penalty at the last fit."""
        loss = self.with_ridge(loss, length_scale)
        weights = self.derivative(np.abs(start) / length_scale)
        for _ in range(500):
            lasso = WeightedLasso(weights)
            solution = minimise(loss, start, tol, least_curvature(length_scale), lasso, hessian)
            start, hessian = solution.coef, solution.hessian
            previous, weights = weights, self.derivative(np.abs(start) / length_scale)
            if np.abs(weights - previous).max() * length_scale <= tol:
                return solution
        return replace(solution, converged=False)


@dataclass(frozen=True)
class Tilted:
    """A loss plus ``ridge ‖b‖² / 2 + slopeᵀ b``."""

    loss: Loss
    ridge: float = 0.0
    slope: Array | float = 0.0

    def gradient(self, coef: Array) -> Array:
        return self.loss.gradient(coef) + self.ridge * coef + self.slope

    def hessian(self, coef: Array) -> Array:
        return self.loss.hessian(coef) + self.ridge * np.eye(len(coef))


def independent_quantile(count: int, level: float = 0.95) -> float:
    """`gradient_quantile` for so many uncorrelated columns, which bounds it for any (Šidák)."""
    return float(-ndtri(-np.expm1(np.log(level) / max(count, 1)) / 2))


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
