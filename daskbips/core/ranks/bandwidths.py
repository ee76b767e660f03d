"""The residuals' scale, and the bandwidths that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiled import jitable
from ..distributions.distribution import Distribution
from ..distributions.kernels import Kernel
from ..types import Array
from .quartiles import fences, least_core, quartile_levels, quartile_range
from .ties import Ties, blended

# The narrowest kernel, in residual scales, that a sketch's grid resolves.
_NARROWEST = 1 / 64
_FEW_ROWS = 15  # on so few, the curvature is measured over a whole scale
_NORMAL_IQR = 1.3489795003921634


@jitable
def scale_of(iqr: float, phase: float, distance: float, spread: float) -> float:
    """IQR / 1.349, `blended` with ties; on an exact fit, a floor well above rounding noise."""
    return max(blended(iqr / _NORMAL_IQR, phase, distance), 1e-9 * spread)


@jitable
def working_and_curvature(target: float, scale: float, size: float) -> tuple[float, float]:
    """The other two bandwidths of `Bandwidths`."""
    working, usual = max(target, _NARROWEST * scale), 1.5 * size**-0.2
    # A narrow kernel on few rows sees mostly the pairs that the fit itself has brought together.
    least = usual if working > target else min(usual, _FEW_ROWS / size, 1.0)
    return working, max(working, least * scale)


@dataclass(frozen=True)
class Bandwidths:
    """The kernels of one fit.

    ``target`` defines the estimator. Rounds use ``working``, which is the same unless the
    target is too narrow for a sketch. ``curvature`` gives the covariance its Hessian.
    """

    scale: float
    target: Kernel
    working: Kernel
    curvature: Kernel

    @property
    def length_scale(self) -> float:
        """The change of residual over which the loss's slope changes; one over its curvature."""
        return max(self.scale, self.target.bandwidth)

    @property
    def narrow(self) -> bool:
        return self.target != self.working


@dataclass(frozen=True)
class Smoothing:
    """The requested kernel and bandwidth (None for automatic), and how scale is measured.

    ``spread`` is the response's own scale. ``self_fitted`` is the share of the weight in rows that
    the model can fit exactly whatever their response; see `self_fitted_share`. `fences` takes
    the ``size`` and the ``least_core``, which is infinite if a large tie sets the scale instead.
    """

    kernel: str
    bandwidth: float | None
    spread: float
    ties: Ties
    size: float
    least_core: float
    self_fitted: float = 0.0

    @staticmethod
    def for_response(
        kernel: str, bandwidth: float | str, y: Distribution, ties: Ties | None = None
    ) -> Smoothing:
        """The ``ties`` are those of ``y``, unless the full data's are given.

        Ties among gross outliers, such as a code of -9999 makes, say nothing of the scale.
        """
        requested = None if isinstance(bandwidth, str) else float(bandwidth)
        ties = Ties.of(y) if ties is None else ties
        cumulative, size = np.cumsum(y.w), float(1 / (y.w @ y.w))
        least = least_core(y.e, cumulative)
        low, high = fences(y.e, cumulative, 0.0, size, least)
        if any(low <= tie.value <= high for tie in ties.each):
            least = np.inf
        else:
            ties = Ties()
        iqr = float(quartile_range(y.e, cumulative, 0.0, size, least))
        spread = scale_of(iqr, *ties.totals, 0.0) or abs(y.median()) or 1.0
        return Smoothing(kernel, requested, spread, ties, size, least)

    def levels(self, residuals: Distribution) -> Array:
        """Those of the two quantiles that give these residuals' scale."""
        e, cumulative = residuals.e, np.cumsum(residuals.w)
        levels = quartile_levels(e, cumulative, self.self_fitted, self.size, self.least_core)
        return np.array(levels)

    @property
    def ties_in_bandwidth(self) -> Ties:
        return self.ties if self.bandwidth is None else Ties()

    def scale(self, residuals: Distribution) -> float:
        return self.scale_between(*residuals.quantile(self.levels(residuals)))

    def scale_between(self, low: float, high: float) -> float:
        return scale_of(float(high - low), *self.ties.totals, self.spread)

    def at(self, scale: float, size: float) -> Bandwidths:
        """The bandwidths for ``size`` rows whose residuals have this scale."""
        target = scale if self.bandwidth is None else self.bandwidth
        working, curvature = working_and_curvature(target, scale, size)
        return Bandwidths(scale, *(Kernel(self.kernel, h) for h in (target, working, curvature)))
