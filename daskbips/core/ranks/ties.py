"""Values that much of the response shares, as zero is in spending and counts.

Tied rows' residuals differ only as far as the slopes move them. A bandwidth taken from those
residuals would shrink the slopes, which would shrink it again. So with a large tie, the scale comes
from how far the other responses lie from the tied value, which no slope can change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..types import Array
from .residuals import Distribution

LARGE = 0.25
"""A tie counts from this share of the weight on, and counts in full from twice that."""

_BIN_BITS = 44  # without these, a float's bits number 256 bins for each doubling


@dataclass(frozen=True)
class Distances:
    """A histogram of ``|y - value|``, which adds up over blocks. The tie's own rows are apart."""

    tied: float
    bins: Array
    w: Array
    sums: Array

    @staticmethod
    @np.errstate(over="ignore")
    def of(y: Array, w: Array, value: float) -> Distances:
        others = np.flatnonzero(y != value)
        distances, own = np.abs(y[others] - value), w[others]
        bins = distances.view(np.int64) >> _BIN_BITS
        return Distances._binned(float(w @ (y == value)), bins, own, own * distances)

    @staticmethod
    def merge(parts: Sequence[Distances]) -> Distances:
        columns = zip(*((part.bins, part.w, part.sums) for part in parts), strict=True)
        return Distances._binned(sum(part.tied for part in parts), *map(np.concatenate, columns))

    @staticmethod
    def _binned(tied: float, bins: Array, w: Array, sums: Array) -> Distances:
        first = bins.min() if len(bins) else 0
        w, sums = np.bincount(bins - first, w), np.bincount(bins - first, sums)
        filled = np.flatnonzero(w)
        return Distances(tied, first + filled, w[filled], sums[filled])


@dataclass(frozen=True)
class Tie:
    """A ``value``, its ``share`` of the weight, and the other responses' distances from it.

    ``distance`` is the mean of those between their ``quartiles``. Unlike their median it does not
    jump on whole numbers.
    """

    value: float
    share: float
    distance: float
    quartiles: tuple[float, float]

    @staticmethod
    def of(value: float, others: Distances) -> Tie:
        weight = others.w.sum()
        middle = np.diff(np.clip(np.cumsum(others.w) / weight, 0.25, 0.75), prepend=0.25)
        means = (others.sums / others.w)[middle > 0]
        distance, share = 2 * middle[middle > 0] @ means, others.tied / (others.tied + weight)
        return Tie(value, float(share), float(distance), (float(means[0]), float(means[-1])))

    @property
    def phase(self) -> float:
        """How much it counts, from zero to one."""
        return min(self.share / LARGE - 1, 1.0)

    def influences(self, y: Array) -> tuple[Array, Array]:
        """Each row's influence on the ``phase`` and on the ``distance``."""
        tied, (low, high) = y == self.value, self.quartiles
        mean = self.distance / 2 + (low + high) / 4
        on_distance = 2 * (np.clip(np.abs(y - self.value), low, high) - mean) / (1 - self.share)
        return (tied - self.share) * ((self.phase < 1) / LARGE), np.where(tied, 0.0, on_distance)


@dataclass(frozen=True)
class Ties:
    """The large ties of a response, of which there can be three."""

    each: tuple[Tie, ...] = ()

    @staticmethod
    def among(values: Array, distances: Sequence[Distances]) -> Ties:
        pairs = zip(values.tolist(), distances, strict=True)
        ties = (Tie.of(value, others) for value, others in pairs if len(others.w))
        return Ties(tuple(tie for tie in ties if LARGE + 1e-9 < tie.share < 1))

    @staticmethod
    def of(y: Distribution) -> Ties:
        values = common_values(y, LARGE)
        return Ties.among(values, [Distances.of(y.e, y.w, value) for value in values])

    def blend(self, scale: float) -> float:
        """The residuals' own ``scale`` gives way to the ties' distances as the ties grow."""
        measured = sum(tie.phase * tie.distance for tie in self.each) / max(self._phase, 1.0)
        return measured if self._phase >= 1 else measured + (1 - self._phase) * scale

    def influence(self, y: Array, blended: float) -> Array:
        """Each row's influence, through the ties, on the logarithm of the ``blended`` scale."""
        phase = self._phase
        replaced = blended if phase >= 1 else (blended - self.blend(0.0)) / (1 - phase)
        total = np.zeros(len(y))
        for tie in self.each:
            on_phase, on_distance = tie.influences(y)
            total += on_phase * (tie.distance - replaced) + tie.phase * on_distance
        return total / (max(phase, 1.0) * blended)

    @property
    def _phase(self) -> float:
        return sum(tie.phase for tie in self.each)


def common_values(y: Distribution, least: float) -> Array:
    """The values that have more than this share of the weight."""
    starts = np.flatnonzero(np.append(True, y.e[1:] != y.e[:-1]))
    return y.e[starts[np.add.reduceat(y.w, starts) > least]]
