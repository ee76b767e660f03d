"""A short table of the residuals' quantiles, from which a new row's interval comes."""

import numpy as np
from scipy.special import ndtri

from ..ranks.residuals import Distribution
from ..types import Array

# fmt: off
_TAILS = np.array([
    5e-5, 1e-4, 2.5e-4, 5e-4, 0.001, 0.0025, 0.005, 0.01, 0.015, 0.025, 0.035, 0.05, 0.075, 0.1,
    0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45,
])
# fmt: on
LEVELS = np.concatenate([_TAILS, [0.5], 1 - _TAILS[::-1]])
HIGHEST_COVERAGE = 0.9999


def quantile_table(points: Distribution, median: float, size: float, terms: int) -> Array:
    """The quantiles at `LEVELS` of a new row's residual, from those of ``size`` fitted rows.

    A new row falls below the k-th of n others with chance ``k / (n + 1)``. Its residual is also
    the wider, as it lacks the fit's pull and has the fit's error.
    """
    places = np.cumsum(points.w) - points.w / 2
    quantiles = np.interp((LEVELS * (size + 1) - 0.5) / size, places, points.e - median)
    widening = np.sqrt((size + terms) / max(size - terms, 1))
    return np.array([float(f"{q:.5g}") for q in np.clip(quantiles, -1e300, 1e300) * widening])


def central_range(table: Array, coverage: float) -> Array:
    """Between entries it runs straight on a normal plot."""
    return np.interp(ndtri(0.5 + np.array([-coverage, coverage]) / 2), ndtri(LEVELS), table)
