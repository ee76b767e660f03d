"""How a series measures its residuals' scale, as in `ranks.bandwidths.Smoothing`."""

from typing import NamedTuple

import numpy as np

from ..compiled import jitable
from ..distributions.sorting import ascending
from ..inference.leverage import SELF_FITTED, self_fitted_share
from ..ranks.bandwidths import scale_of
from ..ranks.quartiles import fences, least_core, quartile_range
from ..ranks.ties import is_large, middle_half, phase_of
from ..types import Array
from .ranking import Ranked
from .rows import Series


class Smoothing(NamedTuple):
    """Each row of ``ties`` is as `tie_influence` takes it."""

    ties: Array
    phase: float
    distance: float
    spread: float
    self_fitted: float
    size: float
    least_core: float


@jitable
def leverages_of(series: Series) -> Array:
    leverages = np.ones(len(series.y))
    for j in range(len(series.z)):
        for i in range(len(leverages)):
            leverages[i] += series.z[j, i] ** 2
    for i in range(len(leverages)):
        leverages[i] = min(leverages[i] * series.w[i], 1.0)
    return leverages


@jitable
def smoothing_of(series: Series, responses: Ranked, leverages: Array) -> Smoothing:
    y, w, n = responses.e, responses.w, len(series.y)
    ties, count = np.empty((3, 5)), 0
    phase = distance = share = exact = squares = 0.0
    for i in range(n):
        exact += series.w[i] * (leverages[i] > SELF_FITTED)
        share, squares = share + w[i], squares + w[i] ** 2
        if i + 1 < n and y[i + 1] == y[i]:
            continue
        if is_large(share):
            distances = np.abs(y - y[i])
            order = ascending(distances)[(y == y[i]).sum() :]
            tie = ties[count]
            tie[0], tie[1] = y[i], share
            tie[2], tie[3], tie[4] = middle_half(distances[order], w[order])
            phase, distance = phase + phase_of(share), distance + phase_of(share) * tie[2]
            count += 1
        share = 0.0
    cumulative, size = responses.cumulative, 1 / squares
    least = least_core(y, cumulative)
    if count:
        low, high = fences(y, cumulative, 0.0, size, least)
        for k in range(count):
            least = np.inf if low <= ties[k, 0] <= high else least
        if least < np.inf:
            count, phase, distance = 0, 0.0, 0.0
    spread = scale_of(quartile_range(y, cumulative, 0.0, size, least), phase, distance, 0.0)
    self_fitted = self_fitted_share(exact, w, len(series.z) + 1)
    return Smoothing(ties[:count], phase, distance, spread or 1.0, self_fitted, size, least)


@jitable
def scale_at(ranked: Ranked, smoothing: Smoothing) -> float:
    iqr = quartile_range(
        ranked.e, ranked.cumulative, smoothing.self_fitted, smoothing.size, smoothing.least_core
    )
    return scale_of(iqr, smoothing.phase, smoothing.distance, smoothing.spread)
