"""Sums of the predictors of each residual's partners, which the Hessian and the sandwich need.

They are dense even if the predictors are sparse, so for many rows and columns they are not formed
row by row. Neighbouring residuals are pooled first, which a smooth kernel hardly notices.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from ..algebra.matrix import Matrix
from ..distributions.distribution import Distribution, SortedResiduals
from ..distributions.kernels import Kernel
from ..distributions.pair_sums import curvature_matrix, curvature_sums, peak_curvature, slope_sums
from ..types import Array, Sums

_POOLS_PER_BANDWIDTH = 16
_LIGHT = 1e-3  # pooling far residuals adds at most this share of the mean curvature to theirs
_FEW_CELLS = 2**21
_CELLS_BY_ROW = 2**22
_MOST_CELLS = 2**23


@dataclass(frozen=True)
class Partners:
    """The residuals in pools: each one's ``pool``, or None if each is its own, and the pools."""

    residuals: SortedResiduals
    pool: Array | None
    points: Distribution

    @staticmethod
    def of(residuals: SortedResiduals, kernel: Kernel) -> Partners:
        points = residuals.points
        if residuals.X.is_cheap_dense and prod(residuals.X.shape) <= _CELLS_BY_ROW:
            return Partners(residuals, None, points)
        spacing = kernel.bandwidth / _POOLS_PER_BANDWIDTH
        distance = np.cumsum(np.minimum(np.diff(points.e, prepend=points.e[0]), 2 * spacing))
        before = np.cumsum(points.w) - points.w
        ends = (np.diff(np.floor(distance / spacing)) > 0) & (points.w[1:] > 0)
        starts, most = np.flatnonzero(np.append(True, ends)), _MOST_CELLS / residuals.X.shape[1]
        # Only a vast tail is pooled further, since its rows are often those of high leverage.
        if len(starts) > most:
            harmless = _LIGHT * (points.w @ points.densities(kernel)) / peak_curvature(kernel)
            heavy = np.diff(np.floor(before[starts] / min(harmless, 1 / most))) > 0
            starts = starts[np.append(True, heavy)]
        lengths = np.diff(starts, append=len(before))
        pool, w = np.repeat(np.arange(len(starts)), lengths), np.add.reduceat(points.w, starts)
        # A pool stands at its median, which one far outlier cannot drag away.
        middle = np.searchsorted(before, before[starts] + w / 2, "right") - 1
        middle = np.clip(middle, starts, starts + lengths - 1)
        return Partners(residuals, pool, Distribution(points.e[middle], w))

    def total(self, values: Array) -> Array:
        """Each pool's sum of a number."""
        return values if self.pool is None else np.bincount(self.pool, values)

    def sums(self, X: Matrix, w: Array) -> Array:
        """Each pool's ``Σ w x``."""
        if self.pool is None:
            return X.toarray() * w[:, None]
        return X.coding.sums(self._stored_sums(X, w), self.total(w))

    def densities(self, kernel: Kernel) -> Array:
        """Each residual's ``d``.

        Where rows have few partners, the Hessian is a small difference between a sum over these
        and `cross_curvature`, so both must see the same pools.
        """
        if self.pool is not None and 8 * len(self.points.e) > len(self.pool):
            return np.maximum(self.points.densities(kernel), 0)[self.pool]
        return np.maximum(self.residuals.points.densities(kernel), 0)

    def cross_curvature(self, kernel: Kernel) -> Array:
        """``Σ_i Σ_j w_i w_j L''(e_i - e_j) x_i x_jᵀ``."""
        X, w = self.residuals.X, self.residuals.points.w
        if self.pool is None or len(self.points.e) * X.shape[1] <= _FEW_CELLS:
            wx = self.sums(X, w)
            product = wx.T @ curvature_sums(self.points.e, wx, kernel)
            return (product + product.T) / 2
        # A narrow kernel leaves many pools, but each has few neighbours.
        wx, near = self._stored_sums(X, w), curvature_matrix(self.points.e, kernel)
        densities = near @ self.points.w
        return X.coding.products(wx.T @ (near @ wx), densities @ wx, densities @ self.points.w)

    def slopes(self, kernel: Kernel) -> Array:
        """Each pool's ``m = Σ_j w_j L'(e - e_j) x_j``. A row's influence is ``s x - m``."""
        wx = self.sums(self.residuals.X, self.residuals.points.w)
        return slope_sums(self.points.e, wx, kernel)

    def influence_total(self, kernel: Kernel, X: Matrix, w: Array) -> Array:
        """``Σ w (s x - m)``."""
        return (w * self.residuals.points.scores(kernel)) @ X - self.total(w) @ self.slopes(kernel)

    def _stored_sums(self, X: Matrix, w: Array) -> Sums:
        shape = len(self.points.e), len(w)
        return X.stored_sums(sparse.csc_array((w, self.pool, np.arange(len(w) + 1)), shape))
