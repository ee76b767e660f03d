"""The check, or pinball, loss: ``ρ(e) = e (τ - 1(e < 0))``, whose minimum is the quantile ``τ``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiled import jitable
from ..distributions.distribution import Distribution
from ..types import Array


@dataclass(frozen=True)
class CheckLoss:
    """Its mean when each response is spread evenly over a ``bandwidth``, which rounds the corner.

    Machado and Santos Silva (2005) jitter counts in that way. Only the values allow a width of 0.
    """

    quantile: float
    bandwidth: float

    name = "check"
    is_quadratic = False

    def values(self, e: Array) -> Array:
        return check_values(e, self.quantile, self.bandwidth)

    def scores(self, e: Array) -> Array:
        with np.errstate(over="ignore"):
            return check_scores(e, self.quantile, 1 / self.bandwidth)

    def curvatures(self, e: Array) -> Array:
        return (np.abs(e) < self.bandwidth / 2) / self.bandwidth

    def about_best_constant(self, y: Distribution) -> float:
        """The mean loss of a model without slopes."""
        return float(y.w @ self.values(y.e - y.quantile(self.quantile)))


@jitable
def check_values(e: Array, quantile: float, bandwidth: float) -> Array:
    inside = np.maximum(bandwidth / 2 - np.abs(e), 0.0)
    return np.abs(e) / 2 + (quantile - 0.5) * e + inside * inside * (0.5 / (bandwidth + 1e-300))


@jitable
def check_scores(e: Array, quantile: float, inverse_bandwidth: float) -> Array:
    return np.minimum(np.maximum(e * inverse_bandwidth, -0.5), 0.5) + (quantile - 0.5)
