"""Which quantiles measure the residuals' scale.

They are the quartiles, unless over a quarter of the rows are gross outliers on one side. One
quartile is then an outlier itself, and the quartiles of the other rows take their place. The median
and the nearer quartile show this, since they hold until half of the rows are outliers.
"""

import numpy as np

from ..compiled import jitable
from ..distributions.distribution import sorted_quantile
from ..types import Array

_LOPSIDED = 10.0  # the ratio of the quartiles' distances from the median; lognormal(0, 3) has 7.6
_FEW_ROWS = 50  # on fewer, a quartile is often beside the median by chance
_MOST_IN_GAP = 0.04  # skewed laws have more there: 0.13 for lognormal(0, 4), 0.08 for gamma(0.1)
_LEAST_CORE = 0.3  # so an outlier also lies beyond three of the response's own nearer distances


@jitable
def least_core(y: Array, cumulative: Array) -> float:
    """A floor on the nearer quartile's distance, from that of the ascending responses.

    Residuals of whole numbers can lie in lumps with gaps between, and are not outliers for that.
    """
    _, down, up = _halves(y, cumulative, 0.25)
    return _LEAST_CORE * min(down, up)


@jitable
def fences(
    e: Array, cumulative: Array, self_fitted: float, size: float, least: float
) -> tuple[float, float]:
    """The range of the ascending ``e`` that are not outliers; all, unless a quartile is one.

    It is if it lies many times as far from the median as the other, and beyond a gap. The gap is
    looked for within a factor of two of the two distances' geometric mean, where the fences are.
    """
    median, down, up = _halves(e, cumulative, (1 - self_fitted) / 4)
    near, far = max(min(down, up), least), max(down, up)
    if not _is_lopsided(near, far, size):
        return -np.inf, np.inf
    fence, side = np.sqrt(near) * np.sqrt(far), 1.0 if up > down else -1.0
    inner = _share_below(e, cumulative, median + side * fence / 2)
    outer = _share_below(e, cumulative, median + side * fence * 2)
    if abs(outer - inner) > max(_MOST_IN_GAP - 1 / size, 0.0):
        return -np.inf, np.inf
    return median - fence, median + fence


@jitable
def quartile_levels(
    e: Array, cumulative: Array, self_fitted: float, size: float, least: float
) -> tuple[float, float]:
    """Where the quartiles are of the rows that are neither outliers nor self-fitted."""
    low, high = fences(e, cumulative, self_fitted, size, least)
    first, last = 0.0, 1.0
    if high < np.inf:
        first, last = _share_below(e, cumulative, low), _share_below(e, cumulative, high)
    tail = (last - first - self_fitted) / 4
    return first + tail, last - tail


@jitable
def quartile_range(
    e: Array, cumulative: Array, self_fitted: float, size: float, least: float
) -> float:
    """The distance between those quartiles."""
    _, down, up = _halves(e, cumulative, (1 - self_fitted) / 4)
    if not _is_lopsided(max(min(down, up), least), max(down, up), size):
        return down + up
    low, high = quartile_levels(e, cumulative, self_fitted, size, least)
    return sorted_quantile(e, cumulative, high) - sorted_quantile(e, cumulative, low)


@jitable
def _is_lopsided(near: float, far: float, size: float) -> bool:
    return 0 < near < far / (_LOPSIDED * (1 + (_FEW_ROWS / size) ** 3))


@jitable
def _halves(e: Array, cumulative: Array, tail: float) -> tuple[float, float, float]:
    """The median, and its distances from the quantiles that leave out a ``tail`` on each side."""
    median = sorted_quantile(e, cumulative, 0.5)
    low, high = sorted_quantile(e, cumulative, tail), sorted_quantile(e, cumulative, 1 - tail)
    return median, median - low, high - median


@jitable
def _share_below(e: Array, cumulative: Array, value: float) -> float:
    count = np.searchsorted(e, value)
    return cumulative[count - 1] if count else 0.0
