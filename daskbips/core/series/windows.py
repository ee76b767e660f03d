"""Sums over a series' pairs of residuals, without allocating anything.

The Epanechnikov kernel is one cubic, so differences of four running sums give a window's sum.
Other kernels, and bandwidths too narrow for those differences, use the estimator's own loop.
"""

from inspect import unwrap
from typing import NamedTuple

import numpy as np

from ..compiled import jitable
from ..distributions.pair_sums import window_edges, window_sums
from ..types import Array

_edges, _sums = jitable(unwrap(window_edges)), jitable(unwrap(window_sums))
_FARTHEST = 300.0  # bandwidths from an anchor, whose cube leaves a running sum eight digits


class Shape(NamedTuple):
    """A kernel's `Pieces`, and its ``L''(0)`` at bandwidth one."""

    breaks: Array
    slope: Array
    curvature: Array
    peak: float


class Windows(NamedTuple):
    """Row ``i`` has partners from ``firsts[i]`` to before ``stops[i]``.

    ``places`` are in bandwidths, from the last row that had no partner before it. The arrays may be
    longer than the series; ``running`` has a first row of zeros besides.
    """

    shape: Shape
    firsts: Array
    stops: Array
    places: Array
    running: Array


@jitable
def place(e: Array, h: float, windows: Windows) -> bool:
    """Find the windows one bandwidth wide. Returns whether running sums will do."""
    firsts, stops, n = windows.firsts, windows.stops, np.uint64(len(e))
    i = j = np.uint64(0)  # without a sign, numba need not look for negative indices
    while i < n:  # a merge without branches, as they could not be predicted
        firsts[i], stops[j] = j, i
        is_behind = e[i] - e[j] >= h
        i, j = i + np.uint64(not is_behind), j + np.uint64(is_behind)
    for k in range(j, n):
        stops[k] = n
    anchor, unit = e[0], 1 / h
    for k in range(len(e)):
        anchor = e[k] if firsts[k] == k else anchor
        windows.places[k] = (e[k] - anchor) * unit
    return suits_running_sums(e, windows)


@jitable
def suits_running_sums(e: Array, windows: Windows) -> bool:
    far = 0
    for i in range(len(e)):
        far += not windows.places[i] < _FARTHEST
    return len(windows.shape.breaks) == 2 and not far


@jitable
def pair_sums(
    e: Array,
    h: float,
    windows: Windows,
    is_quick: bool,
    values: Array,
    slopes: Array,
    curvatures: Array,
) -> None:
    """Fill ``slopes`` and ``curvatures`` with the sums of ``L'`` and ``L''`` against ``values``."""
    if not is_quick:
        _general_sums(e, h, windows.shape, values, slopes, curvatures)
        return
    running, n = windows.running, len(e)
    m0 = m1 = m2 = m3 = 0.0
    for i in range(n):
        u, v = windows.places[i], values[i]
        m0, m1, m2, m3 = m0 + v, m1 + v * u, m2 + v * u * u, m3 + v * u * u * u
        running[i + 1, 0], running[i + 1, 1], running[i + 1, 2], running[i + 1, 3] = m0, m1, m2, m3
    total, height = m0, 1.5 / h
    for i in range(n):
        u, a, b = windows.places[i], windows.firsts[i], windows.stops[i]
        m0, m1 = running[b, 0] - running[a, 0], running[b, 1] - running[a, 1]
        m2, m3 = running[b, 2] - running[a, 2], running[b, 3] - running[a, 3]
        cubes = ((u * m0 - 3 * m1) * u + 3 * m2) * u - m3
        slopes[i] = 1.5 * (u * m0 - m1) - cubes / 2 + running[a, 0] + running[b, 0] - total
        curvatures[i] = height * (m0 - ((u * m0 - 2 * m1) * u + m2))


@jitable
def _general_sums(
    e: Array, h: float, shape: Shape, values: Array, slopes: Array, curvatures: Array
) -> None:
    edges, column = _edges(e, shape.breaks * h), values.reshape((len(e), 1))
    inside = _sums(e, column, edges, shape.breaks, shape.slope, h)
    bends = _sums(e, column, edges, shape.breaks, shape.curvature, h)
    before = np.zeros(len(e) + 1)
    for i in range(len(e)):
        before[i + 1] = before[i] + values[i]
    for i in range(len(e)):
        slopes[i] = inside[i, 0] + before[edges[-1, i]] + before[edges[0, i]] - before[-1]
        curvatures[i] = bends[i, 0] / h
