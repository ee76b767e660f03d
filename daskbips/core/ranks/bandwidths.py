"""The residuals' scale, and the bandwidths that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..types import Array
from .kernels import Kernel
from .residuals import Distribution

# The narrowest kernel, in residual scales, that a sketch's grid resolves.
_NARROWEST = 1 / 64
# If a smaller share of the responses than this differ from the rest, they count as outliers.
_RARE = 0.005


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
    """The requested kernel and bandwidth (None for automatic), and how scale is measured."""

    kernel: str
    bandwidth: float | None
    tail: float
    spread: float

    @staticmethod
    def for_response(
        kernel: str, bandwidth: float | str, y: Distribution, untied: float | None = None
    ) -> Smoothing:
        """Measure scale between the quartiles, or further out if one tied value spans them.

        ``untied`` is the weight on the heavier side of the median, without the rows that equal
        it. It is taken from ``y`` unless the full data's is given.
        """
        requested = None if isinstance(bandwidth, str) else float(bandwidth)
        untied = y.untied_share() if untied is None else untied
        tail = untied / 2 if _RARE < untied <= 0.25 else 0.25
        spread = _normal_scale(np.ptp(y.quantile(np.array([tail, 1 - tail]))), tail)
        return Smoothing(kernel, requested, tail, spread or abs(y.median()) or 1.0)

    @property
    def levels(self) -> Array:
        """The two quantiles that the scale is measured between."""
        return np.array([self.tail, 1 - self.tail])

    def scale(self, residuals: Distribution) -> float:
        return self.scale_between(*residuals.quantile(self.levels))

    def scale_between(self, low: float, high: float) -> float:
        """IQR / 1.349 as a rule; on an exact fit, a floor well above rounding noise."""
        return max(_normal_scale(high - low, self.tail), 1e-9 * self.spread)

    def at(self, scale: float, size: float) -> Bandwidths:
        """The bandwidths for ``size`` rows whose residuals have this scale."""
        target = scale if self.bandwidth is None else self.bandwidth
        working = curvature = max(target, _NARROWEST * scale)
        if working > target:
            curvature = max(working, 1.5 * scale * size**-0.2)
        return Bandwidths(scale, *(Kernel(self.kernel, h) for h in (target, working, curvature)))


def _normal_scale(distance: float, tail: float) -> float:
    """The standard deviation of the normal law that has this distance between two tails."""
    return float(distance / (2 * ndtri(1 - tail)))
