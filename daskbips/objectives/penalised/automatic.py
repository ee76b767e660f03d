"""The threshold of ``alpha="auto"``: just above the gradient's noise at the true coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.distributions.kernels import Kernel
from ...core.ranks.noise import skewed_quantile, skewness
from ...core.solvers.penalties import independent_quantile
from ...passes.wide import kurtoses
from ...running.requests import Steps
from .candidates import Candidates

_MARGIN = 1.05  # keeps the threshold clear of the noise that it is meant to exceed
_SKEWED = 0.5  # as the scores of a response of 0 and 1 are, with under 38% of either
_MOST_POINTS = 20_000


@dataclass(frozen=True)
class Noise:
    """``quantile`` is that of the ``candidates``' largest standardised gradient, if normal."""

    candidates: Candidates
    quantile: float

    def unsmoothed(self, size: float) -> float:
        """On so many rows. The scores' mean square is then 1/3, and smoothing only lowers it."""
        return self._threshold(1 / 3, size)

    def at(self, points: Distribution, kernel: Kernel, size: float) -> Steps[float]:
        """For a fit with these residuals. Skewed scores take a pass."""
        scores, w = points.scores(kernel), points.w
        threshold = self._threshold(float(w @ scores**2), size)
        if abs(skewness(scores, w)) < _SKEWED:
            return threshold
        each = yield from kurtoses(self.candidates.blocks, self.candidates.mean)
        if not len(each := each[np.isfinite(each) & (self.candidates.scales > 0)]):
            return threshold
        if len(w) > _MOST_POINTS:
            starts = np.arange(0, len(w), len(w) // _MOST_POINTS + 1)
            scores, w = np.add.reduceat(w * scores, starts), np.add.reduceat(w, starts)
            scores /= w
        entries = np.clip(size / np.maximum(each - 3, 1e-3), 1, 1e6)
        widening = skewed_quantile(scores, w, entries) / independent_quantile(len(each))
        return threshold * max(widening / _MARGIN, 1)

    def _threshold(self, mean_square: float, size: float) -> float:
        return float(2 * _MARGIN * self.quantile * np.sqrt(mean_square / size))
