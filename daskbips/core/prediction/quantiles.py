"""A short table of the residuals' quantiles, from which a new row's interval comes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..distributions.distribution import Distribution
from ..distributions.sketch import NODE_SPACING
from ..types import Array
from .spread import Spread

# fmt: off
_TAILS = np.array([
    5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.015, 0.025, 0.035, 0.05, 0.075, 0.1,
    0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45,
])
# fmt: on
LEVELS = np.concatenate([_TAILS, [0.5], 1 - _TAILS[::-1]])
HIGHEST_COVERAGE = 0.9999


class Deferred:
    """A `Spread`, or None for one scale. Most fits never need it, so it may come as a function."""

    def __init__(self, source: Callable[[], Spread | None] | Spread | None) -> None:
        self._source = source

    def get(self) -> Spread | None:
        source = self._source
        self._source = found = source() if callable(source) else source
        return found


@dataclass(frozen=True)
class ResidualQuantiles:
    """Those of a new row at `LEVELS`, from an effective number of fitted ``rows``.

    Files before version 4 have no ``spread``, and their intervals have one width.
    """

    values: Array
    rows: float
    spread: Deferred | None = None

    @staticmethod
    def of(
        points: Distribution,
        scale: float,
        pull: Callable[[Array], Array],
        rows: float,
        terms: int,
        is_binned: bool,
    ) -> ResidualQuantiles:
        """A new row falls below the k-th of n others with chance ``k / (n + 1)``.

        It also lacks the slopes' pull towards a fitted row: leaving out a row of leverage ``h``
        adds ``h / (1 - h)`` times its ``pull``, its score over the loss's curvature, to its
        residual. The intercept moves all rows alike.
        """
        places = np.cumsum(points.w) - points.w / 2
        found = np.interp((LEVELS * (rows + 1) - 0.5) / rows, places, points.e)
        found = np.clip(found, -1e300, 1e300)
        errors = (NODE_SPACING if is_binned else 1e-5) * (abs(found) + scale)
        pulls = pull(found) * (terms - 1) / max(rows - terms, 1)
        found = _past_ties(points, found, errors) + pulls
        return ResidualQuantiles(np.array([float(f"{q:.6g}") for q in np.sort(found)]), rows)


def central_range(values: Array, coverage: float) -> Array:
    """From quantiles at `LEVELS`. Between those it runs straight on a normal plot."""
    ends = 0.5 + np.array([-coverage, coverage]) / 2
    return np.interp(ndtri(ends), ndtri(LEVELS), values)


def _past_ties(points: Distribution, quantiles: Array, errors: Array) -> Array:
    """Move a quantile outwards by its possible error, if many rows lie within that.

    With mostly zeros, a lower end of 1e-20 would otherwise leave out all of them.
    """
    below = np.append(0, np.cumsum(points.w))
    low, high = (below[np.searchsorted(points.e, quantiles + side * errors)] for side in (-1, 1))
    is_tied = high - low > 0.1 * np.minimum(LEVELS, 1 - LEVELS)
    return quantiles + is_tied * np.sign(LEVELS - 0.5) * errors
