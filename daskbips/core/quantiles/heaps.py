"""Responses that heap on some values, as wages and hours do on round numbers.

A fit sticks to a heap and then jumps to the next, which no standard error describes. So the
residuals near it should be even: as dense over a standard error as over a much wider span.
`examples.reliability.quantiles` measures what the constants give.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..distributions.distribution import Distribution
from ..losses.check import CheckLoss
from ..types import Array

UNEVEN = 0.2
"""The root mean square by which the two densities may differ beyond chance, as a share."""

_SPAN = 0.25  # of the rows beyond the quantile, on each side of it
_FINEST, _POINTS = 200, 1600  # parts of the span
_WIDTHS = 2 ** np.arange(-7, 0.1, 0.5)  # in spans
_TIED, _LEAST_HEAPED, _EDGE = 5, 0.05, 0.02  # rows; shares of the weight


def edges_of(y: Array, w: Array) -> Array:
    """A floor or a cap that many rows lie at, such as no spending. It is no heap."""
    ends = y.min(), y.max()
    return np.array([end for end in ends if w @ (y == end) > _EDGE and (y == end).sum() >= _TIED])


def may_heap(rows: Rows) -> bool:
    """Whether enough of them share their responses, other than as repeats of one row."""
    _, first, codes = np.unique(rows.y, return_index=True, return_inverse=True)
    mixture = rows.X.predictions(np.random.default_rng(0).random(rows.X.shape[1]))
    differ = np.bincount(codes, mixture != mixture[first][codes]) > 0
    is_heap = differ & (np.bincount(codes, rows.copies) >= _TIED)
    return bool(rows.w @ is_heap[codes] > _LEAST_HEAPED)


@dataclass(frozen=True)
class Evenness:
    """For residuals at ``points``, from ``low`` to ``high``.

    The fit's own error blurs them over ``blur``, and the points are of so many ``rows``.
    """

    points: Distribution
    low: float
    high: float
    blur: float
    rows: float

    @staticmethod
    def of(points: Distribution, rows: float, loss: CheckLoss, spread: float) -> Evenness:
        """``spread`` is a fitted value's usual standard error, in probability."""
        below = loss.quantile - points.w @ loss.scores(points.e)
        half = _SPAN * min(loss.quantile, 1 - loss.quantile)
        low, high = points.quantile(np.clip(below + np.array([-half, half]), 0, 1))
        return Evenness(points, low, high, (high - low) * max(spread / half, 1 / _FINEST), rows)

    def excess(self, bandwidth: float) -> float:
        """How uneven they are once each is spread over the ``bandwidth``."""
        span = self.high - self.low
        if not span > max(self.blur, bandwidth) * (1 + 1e-9):
            return 0.0
        places, wide = np.linspace(self.low, self.high, _POINTS), max(span, 2 * bandwidth)
        fine, coarse = (self._densities(places, bandwidth, own) for own in (self.blur, wide))
        chance = 1 / (self.rows * coarse.mean() * max(bandwidth, self.blur))
        return float(np.sqrt(max(np.mean((fine - coarse) ** 2) / coarse.mean() ** 2 - chance, 0)))

    def least_bandwidth(self, step: float) -> float:
        """That makes them even, in whole ``step``s. It is at most about the span."""
        for width in (0.0, *_WIDTHS * (self.high - self.low)):
            width = max(round(width / step), 1) * step if step else width
            if self.excess(width) <= UNEVEN:
                break
        return float(width)

    def _densities(self, places: Array, first: float, second: float) -> Array:
        """After spreading over both widths, from the integral of the distribution function."""
        first, limit = max(first, 1e-3 * second), 2 * (first + second + self.high - self.low)
        e = np.clip(self.points.e, self.low - limit, self.high + limit)
        below, totals = (np.append(0, np.cumsum(own)) for own in (self.points.w, self.points.w * e))
        corners = places + np.array([[first + second], [first - second]]) / 2
        corners = np.vstack([corners, 2 * places - corners])
        ranks = np.searchsorted(e, corners)
        return (
            np.array([1, -1, 1, -1]) @ (corners * below[ranks] - totals[ranks]) / (first * second)
        )
