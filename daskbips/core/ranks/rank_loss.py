"""The rank regression loss on rows held in memory, in working coordinates."""

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..types import Array
from .kernels import Kernel
from .partners import Partners
from .residuals import Distribution, Residuals


@dataclass(frozen=True)
class RankLoss:
    """``Q(b) = Σ_i Σ_j w_i w_j L_h(e_i - e_j)``, where ``e = y - X b`` and ``Σ w = 1``."""

    rows: Rows
    kernel: Kernel

    def gradient(self, coef: Array) -> Array:
        order, points = residual_order(self.rows, coef)
        weighted_scores = np.empty(len(order))
        weighted_scores[order] = points.w * points.scores(self.kernel)
        return -2 * (weighted_scores @ self.rows.X)

    def hessian(self, coef: Array) -> Array:
        return hessian(sorted_residuals(self.rows, coef), self.kernel)


def hessian(residuals: Residuals, kernel: Kernel) -> Array:
    """``H = 2 [Σ w_i d_i x_i x_iᵀ - Σ Σ w_i w_j L''(e_i - e_j) x_i x_jᵀ]``, for rows."""
    partners = Partners.of(residuals.untransformed(), kernel)
    own = partners.residuals.X.gram(residuals.points.w * partners.densities(kernel))
    return residuals.X.coding.transformed(2 * (own - partners.cross_curvature(kernel)))


def predictor_covariance(rows: Rows) -> Array:
    """The covariance of ``x``, for weights that sum to one."""
    return rows.X.centred(rows.w @ rows.X).gram(rows.w)


def residual_distribution(rows: Rows, coef: Array) -> Distribution:
    return residual_order(rows, coef)[1]


def sorted_residuals(rows: Rows, coef: Array) -> Residuals:
    """The rows, in order of their residuals."""
    order, points = residual_order(rows, coef)
    return Residuals(points, rows.X[order])


def residual_order(rows: Rows, coef: Array) -> tuple[Array, Distribution]:
    e = rows.y - rows.X @ coef
    order = np.argsort(e)
    return order, Distribution(e[order], rows.w[order])


def robust_r_squared(rows: Rows, coef: Array, kernel: Kernel) -> float:
    """Hettmansperger and McKean's ``R² = RD / (RD + n τ / 2)``, with ``RD`` the dispersion's drop.

    In terms of the unsmoothed loss ``Q`` and the mean ``d`` of ``L''``, ``2 RD / (n τ)`` is
    ``3 d (Q(0) - Q(coef))``.
    """
    fitted = rows.X @ coef
    points = residual_distribution(rows, coef)
    # A far outlier adds the same to both losses, so clipping it only spares digits.
    limit = 1e6 * (np.abs(fitted).max() + kernel.bandwidth)
    e = np.clip(rows.y - fitted - points.median(), -limit, limit)
    null, full = (Distribution.of(values, rows.w) for values in (e + fitted, e))
    drop = max(_dispersion(null) - _dispersion(full), 0.0)
    odds = 3 * points.mean_density(kernel, rows.effective_size) * drop
    return odds / (1 + odds)


def _dispersion(points: Distribution) -> float:
    """The mean of ``|e_i - e_j|``."""
    return float(2 * (points.w * (2 * np.cumsum(points.w) - points.w - 1)) @ points.e)
