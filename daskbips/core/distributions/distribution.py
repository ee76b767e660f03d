"""A weighted distribution of residuals, whether it came from rows or from a sketch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import jitable
from ..types import Array
from .kernels import Kernel
from .pair_sums import curvature_sums, peak_curvature, slope_sums
from .sorting import ascending


@jitable
def sorted_quantile(e: Array, cumulative: Array, level: Any) -> Any:
    """Inverse of the distribution function, averaged where that is flat.

    With equal weights this gives NumPy's median, and a whole-number weight acts as repeated rows.
    """
    slack = 1e-15 * len(cumulative)  # so that a sum of 0.4999... still counts as a half
    last = len(cumulative) - 1
    low = np.minimum(np.searchsorted(cumulative, level - slack), last)
    high = np.minimum(np.searchsorted(cumulative, level + slack, side="right"), last)
    return e[low] / 2 + e[high] / 2


@jitable
def weighted_quantile(values: Array, w: Array, level: Any) -> Any:
    order = ascending(values)
    return sorted_quantile(values[order], np.cumsum(w[order] / w.sum()), level)


@jitable
def between_rows(mean_density: float, peak: float, size: float) -> float:
    """The mean of ``L''`` without each row's pair with itself, where it is at its ``peak``."""
    return max(mean_density - peak / size, 1e-6 * mean_density)


@dataclass(frozen=True)
class Distribution:
    """Ascending points ``e`` with weights ``w`` that sum to one.

    A sketch's nodes stand for cells of some ``width``; rows have none.
    """

    e: Array
    w: Array
    width: Array | None = None

    @staticmethod
    def of(values: Array, w: Array) -> Distribution:
        order = np.argsort(values)
        return Distribution(values[order], w[order] / w.sum())

    def quantile(self, level: float | Array) -> Array:
        return sorted_quantile(self.e, np.cumsum(self.w), level)

    def median(self) -> float:
        return float(self.quantile(0.5))

    def interquartile_range(self) -> float:
        return float(np.ptp(self.quantile(np.array([0.25, 0.75]))))

    def scores(self, kernel: Kernel) -> Array:
        """``s_i = Σ_j w_j L'(e_i - e_j)``: each point's smoothed rank, between -1 and 1."""
        return slope_sums(self.e, self.w, kernel)

    def densities(self, kernel: Kernel) -> Array:
        """``d_i = Σ_j w_j L''(e_i - e_j)``: twice the smoothed density at each point."""
        return curvature_sums(self.e, self.w, kernel)

    def mean_density(self, kernel: Kernel, size: float) -> float:
        """The mean of ``L''`` over pairs of different rows, of which there are ``size``."""
        return between_rows(float(self.w @ self.densities(kernel)), peak_curvature(kernel), size)


@dataclass(frozen=True)
class SortedResiduals:
    """A residual distribution, with the mean predictors ``X`` of the rows at each point."""

    points: Distribution
    X: Matrix

    def as_rows(self) -> Rows:
        return Rows(self.X, self.points.e, self.points.w)

    def moves(self, step: Array) -> Array:
        """How far each point's rows move, on average, when the coefficients take a step."""
        return -(self.X @ step)

    def gradient(self, kernel: Kernel) -> Array:
        """``g = -2 Σ w_i s_i x_i``, the gradient of the mean loss over all pairs."""
        return (-2 * self.points.w * self.points.scores(kernel)) @ self.X

    def untransformed(self) -> SortedResiduals:
        return SortedResiduals(self.points, self.X.untransformed())


def residual_distribution(rows: Rows, coef: Array) -> Distribution:
    return residual_order(rows, coef)[1]


def sorted_residuals(rows: Rows, coef: Array) -> SortedResiduals:
    """The rows, in order of their residuals."""
    order, points = residual_order(rows, coef)
    return SortedResiduals(points, rows.X[order])


def residual_order(rows: Rows, coef: Array) -> tuple[Array, Distribution]:
    e = rows.y - rows.X @ coef
    order = np.argsort(e)
    return order, Distribution(e[order], rows.w[order])
