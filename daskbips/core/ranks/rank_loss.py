"""The rank regression loss on rows held in memory, in working coordinates."""

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..distributions.distribution import (
    Distribution,
    SortedResiduals,
    residual_distribution,
    residual_order,
    sorted_residuals,
)
from ..distributions.kernels import Kernel
from ..distributions.sketch import interpolate
from ..inference.leverage import RowScores
from ..types import Array
from .bandwidths import Bandwidths
from .partners import Partners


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


def hessian(residuals: SortedResiduals, kernel: Kernel) -> Array:
    """``H = 2 [Σ w_i d_i x_i x_iᵀ - Σ Σ w_i w_j L''(e_i - e_j) x_i x_jᵀ]``, for rows."""
    partners = Partners.of(residuals.untransformed(), kernel)
    own = partners.residuals.X.gram(residuals.points.w * partners.densities(kernel))
    return residuals.X.coding.transformed(2 * (own - partners.cross_curvature(kernel)))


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


def row_scores(e: Array, points: Distribution, bandwidths: Bandwidths) -> RowScores:
    """``2 s`` and ``2 d`` for residuals ``e`` among these ``points``: a pair has two rows."""
    places = np.interp(e, points.e, np.arange(len(points.e)))
    scores, densities = points.scores(bandwidths.working), points.densities(bandwidths.curvature)
    return RowScores(*(2 * interpolate(v, places) for v in (scores, np.maximum(densities, 0))))
