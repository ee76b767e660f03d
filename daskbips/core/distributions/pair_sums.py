"""Sums over all pairs of sorted residuals, in time linear in their number.

``values`` has one row for each residual, and any number of columns or none.
"""

import numpy as np
from scipy import sparse

from ..compiled import compiled
from ..types import Array
from .kernels import Kernel, pieces


def loss_sums(e: Array, w: Array, kernel: Kernel) -> Array:
    """``Σ_j L(e_i - e_j) w_j`` for every ``i``, under a bandwidth above zero; ``e`` ascends."""
    shape, h = pieces(kernel.name), kernel.bandwidth
    edges = window_edges(e, shape.breaks * h)
    inside = window_sums(e, _columns(w), edges, shape.breaks, shape.value * h, h)[:, 0]
    return inside + e * _sign_sums(w, edges[-1], edges[0]) - _sign_sums(w * e, edges[-1], edges[0])


def slope_sums(e: Array, values: Array, kernel: Kernel) -> Array:
    """``Σ_j L'(e_i - e_j) values_j`` for every ``i``; ``e`` ascends."""
    if kernel.bandwidth == 0:
        return _sign_sums(values, np.searchsorted(e, e, "left"), np.searchsorted(e, e, "right"))
    shape = pieces(kernel.name)
    edges = window_edges(e, shape.breaks * kernel.bandwidth)
    inside = window_sums(e, _columns(values), edges, shape.breaks, shape.slope, kernel.bandwidth)
    return inside.reshape(values.shape) + _sign_sums(values, edges[-1], edges[0])


def curvature_sums(e: Array, values: Array, kernel: Kernel) -> Array:
    """``Σ_j L''(e_i - e_j) values_j`` for every ``i``; ``e`` ascends."""
    shape, h = pieces(kernel.name), kernel.bandwidth
    edges = window_edges(e, shape.breaks * h)
    sums = window_sums(e, _columns(values), edges, shape.breaks, shape.curvature / h, h)
    return sums.reshape(values.shape)


def peak_curvature(kernel: Kernel) -> float:
    """``L''(0)``."""
    return float(curvature_sums(np.zeros(1), np.ones(1), kernel)[0])


def curvature_matrix(e: Array, kernel: Kernel) -> sparse.csr_array:
    """``L''(e_i - e_j)`` for the pairs within the kernel's support; ``e`` ascends."""
    shape, h = pieces(kernel.name), kernel.bandwidth
    stops, firsts = window_edges(e, shape.breaks[[0, -1]] * h)
    starts = np.append(0, np.cumsum(stops - firsts))
    columns = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], stops - firsts)
    gaps = (np.repeat(e, stops - firsts) - e[columns]) / h
    piece = np.searchsorted(shape.breaks[1:-1], gaps)
    offsets = gaps - (shape.breaks[piece] + shape.breaks[piece + 1]) / 2
    values = np.polynomial.polynomial.polyval(offsets, shape.curvature.T[:, piece], tensor=False)
    return sparse.csr_array((values / h, columns, starts), (len(e), len(e)))


def _columns(values: Array) -> Array:
    return values.reshape(len(values), -1)


def _sign_sums(values: Array, below: Array, above: Array) -> Array:
    """The sum of ``values`` before each ``below``, less their sum from each ``above`` on."""
    prefix = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=prefix[1:])
    return prefix[below] + prefix[above] - prefix[-1]


@compiled
def window_edges(e: Array, offsets: Array) -> Array:
    """For each offset and each ``i``, how many ``j`` have ``e_i - e_j >= offset``."""
    edges = np.empty((len(offsets), len(e)), np.int64)
    for k in range(len(offsets)):
        j = 0
        for i in range(len(e)):
            while j < len(e) and e[i] - e[j] >= offsets[k]:
                j += 1
            edges[k, i] = j
    return edges


@compiled
def window_sums(
    e: Array, values: Array, edges: Array, breaks: Array, polynomials: Array, h: float
) -> Array:
    """Sum a piecewise polynomial of ``(e_i - e_j) / h`` against ``values``.

    With ``a`` the distance of ``e_i`` from an anchor and ``v_j`` the rest of the argument,
    ``P(a + v_j) = Σ_k taylor_k(a) v_j^k``, so running sums of ``v_j^k values_j`` suffice.
    The anchor follows ``i``: about a fixed point, high powers would cancel on heavy tails.
    It starts afresh with each window that shares no row with the last, as in another group.
    """
    n, width = values.shape
    order = polynomials.shape[1]
    sums = np.zeros((n, width))
    moments = np.empty((order, width))
    taylor = np.empty(order)
    for piece in range(len(polynomials)):
        middle = (breaks[piece] + breaks[piece + 1]) / 2
        anchor, first, last = -np.inf, 0, 0
        for i in range(n):
            start, stop = edges[piece + 1, i], edges[piece, i]
            if e[i] - anchor > h or start >= last:
                anchor, first, last = e[i], start, start
                moments[:] = 0.0
            while last < stop or first < start:
                if last < stop:
                    j, power = last, 1.0
                    last += 1
                else:
                    j, power = first, -1.0
                    first += 1
                v = (anchor - e[j]) / h - middle
                for k in range(order):
                    for c in range(width):
                        moments[k, c] += power * values[j, c]
                    power *= v
            if start == stop:
                continue
            a = (e[i] - anchor) / h
            for k in range(order):
                taylor[k] = polynomials[piece, k]
            for k in range(order):
                for m in range(order - 2, k - 1, -1):
                    taylor[m] += a * taylor[m + 1]
                for c in range(width):
                    sums[i, c] += taylor[k] * moments[k, c]
    return sums
