"""Values that much of the response shares, as zero is in spending and counts.

Tied rows' residuals differ only as far as the slopes move them. A bandwidth taken from those
residuals would shrink the slopes, which would shrink it again. So with a large tie, the scale comes
from how far the other responses lie from the tied value, which no slope can change.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..compiled import jitable
from ..distributions.distribution import Distribution
from ..types import Array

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
        distance, low, high = middle_half(others.sums / others.w, others.w)
        share = others.tied / (others.tied + others.w.sum())
        return Tie(value, float(share), float(distance), (float(low), float(high)))

    @property
    def phase(self) -> float:
        return phase_of(self.share)


@jitable
def middle_half(distances: Array, w: Array) -> tuple[float, float, float]:
    """The mean, the least and the greatest of ascending distances between their quartiles."""
    ends = np.cumsum(w) / w.sum()
    middle = np.maximum(np.minimum(ends, 0.75) - np.maximum(ends - w / w.sum(), 0.25), 0.0)
    inside = distances[middle > 1e-12]  # rounding must not decide whether a row is inside
    return 2 * (middle * np.minimum(distances, inside[-1])).sum(), inside[0], inside[-1]


@jitable
def is_large(share: float) -> bool:
    return LARGE + 1e-9 < share < 1


@jitable
def phase_of(share: float) -> float:
    """How much a tie counts, from zero to one."""
    return min(share / LARGE - 1, 1.0)


@jitable
def blended(scale: float, phase: float, distance: float) -> float:
    """The residuals' own ``scale`` gives way to the ties' distances as the ties grow.

    ``phase`` is the sum of theirs, and ``distance`` that of each one's phase times its distance.
    """
    return distance / phase if phase >= 1 else distance + (1 - phase) * scale


@jitable
def tie_influence(y: Array, tie: Array, scale: float, phase: float, distance: float) -> Array:
    """Each row's influence, through one tie, on the logarithm of the `blended` ``scale``.

    ``tie`` has its value, share, distance and quartiles.
    """
    value, share, own, low, high = tie[0], tie[1], tie[2], tie[3], tie[4]
    tied, mean = y == value, own / 2 + (low + high) / 4
    on_distance = 2 * (np.minimum(np.maximum(np.abs(y - value), low), high) - mean) / (1 - share)
    on_phase = (tied - share) * ((phase_of(share) < 1) / LARGE)
    replaced = scale if phase >= 1 else (scale - distance) / (1 - phase)
    total = on_phase * (own - replaced) + phase_of(share) * on_distance * ~tied
    return total / (max(phase, 1.0) * scale)


@dataclass(frozen=True)
class Ties:
    """The large ties of a response, of which there can be three."""

    each: tuple[Tie, ...] = ()

    @staticmethod
    def among(values: Array, distances: Sequence[Distances]) -> Ties:
        pairs = zip(values.tolist(), distances, strict=True)
        ties = (Tie.of(value, others) for value, others in pairs if len(others.w))
        return Ties(tuple(tie for tie in ties if is_large(tie.share)))

    @staticmethod
    def of(y: Distribution) -> Ties:
        values = common_values(y, LARGE)
        return Ties.among(values, [Distances.of(y.e, y.w, value) for value in values])

    def influence(self, y: Array, scale: float) -> Array:
        """Each row's influence, through the ties, on the logarithm of the blended ``scale``."""
        total = np.zeros(len(y))
        for tie in self.each:
            numbers = np.array([tie.value, tie.share, tie.distance, *tie.quartiles])
            total += tie_influence(y, numbers, scale, *self.totals)
        return total

    @property
    def totals(self) -> tuple[float, float]:
        """The phase and the distance that `blended` takes."""
        return sum(t.phase for t in self.each), sum(t.phase * t.distance for t in self.each)


def common_values(y: Distribution, least: float) -> Array:
    """The values that have more than this share of the weight."""
    starts = np.flatnonzero(np.append(True, y.e[1:] != y.e[:-1]))
    return y.e[starts[np.add.reduceat(y.w, starts) > least]]
