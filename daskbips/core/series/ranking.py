"""Keeping a series' residuals sorted while its coefficients move."""

from typing import NamedTuple

import numpy as np

from ..compiled import jitable
from ..distributions.sorting import ascending
from ..types import Array
from .rows import Series


class Ranked(NamedTuple):
    """The rows in ``order`` of their residuals ``e``, with weights, scores and densities."""

    order: Array
    e: Array
    w: Array
    cumulative: Array
    scores: Array
    densities: Array


@jitable
def unranked(n: int, numbers: Array, integers: Array) -> Ranked:
    """In five rows of ``numbers`` and one of ``integers``."""
    for i in range(n):
        integers[i] = i
    return Ranked(
        integers[:n], numbers[0][:n], numbers[1][:n], numbers[2][:n], numbers[3][:n], numbers[4][:n]
    )


@jitable
def rank(series: Series, coef: Array, ranked: Ranked, is_near: bool | np.bool_) -> None:
    """If the coefficients are near the last ones, the last order is nearly right.

    Callers pass NumPy's booleans, as numba would compile this again for each of Python's.
    """
    order, e, n = ranked.order, ranked.e, len(series.y)
    for i in range(n):
        e[i] = series.y[order[i]]
    for j in range(len(coef)):
        for i in range(n):
            e[i] -= coef[j] * series.z[j, order[i]]
    if not (is_near and _insert(e, order, 4 * n)):
        _distribute(e, order)
        if not _insert(e, order, 32 * n):  # the residuals lie in tight lumps
            places, values, rows = ascending(e), e.copy(), order.copy()
            for i in range(n):
                e[i], order[i] = values[places[i]], rows[places[i]]
    total = 0.0
    for i in range(n):
        ranked.w[i] = series.w[order[i]]
        total += ranked.w[i]
        ranked.cumulative[i] = total


@jitable
def _insert(e: Array, order: Array, moves: int) -> bool:
    """Insertion sort, which gives up after so many ``moves``."""
    for i in range(1, len(e)):
        if e[i] < e[i - 1]:
            value, row, j = e[i], order[i], i
            while j > 0 and value < e[j - 1]:
                e[j], order[j] = e[j - 1], order[j - 1]
                j -= 1
            e[j], order[j] = value, row
            moves -= i - j
            if moves < 0:
                return False
    return True


@jitable
def _distribute(e: Array, order: Array) -> None:
    """Nearly sort, by a count of the values in buckets that widen away from their middle."""
    n = len(e)
    few = np.empty(7)
    for k in range(7):
        few[k], j = e[(2 * k + 1) * n // 14], k
        while j > 0 and few[j] < few[j - 1]:
            few[j], few[j - 1] = few[j - 1], few[j]
            j -= 1
    middle, width = few[3], (few[5] - few[1]) / 2 + 1e-300
    values, block = e.copy(), np.zeros(6 * n + 2, np.uint32)
    rows, buckets, starts = block[:n], block[n : 2 * n], block[2 * n :]
    for i in range(n):
        place = (e[i] - middle) / (abs(e[i] - middle) + width)
        rows[i], buckets[i] = order[i], min(max(int(2 * n * (1 + place)), 0), 4 * n)
    for i in range(n):
        starts[buckets[i] + 1] += 1
    for k in range(4 * n):
        starts[k + 1] += starts[k]
    for i in range(n):
        target = starts[buckets[i]]
        e[target], order[target] = values[i], rows[i]
        starts[buckets[i]] += 1
