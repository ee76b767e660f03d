"""One series' usable rows, in working coordinates."""

from typing import NamedTuple

import numpy as np

from ..compiled import jitable
from ..types import Array

_COLLINEAR = 1e-12  # the share of a column's variance that the columns before it leave
_INVOLVED = 1e-6


class Series(NamedTuple):
    """Weights ``w`` sum to one. Each row of ``z`` is a whitened predictor, with mean zero.

    ``z = transform (x - centre)``. It lacks the directions in which ``x`` does not vary, and the
    coefficients that those leave open, the intercept first, are not ``estimable``.
    """

    y: Array
    w: Array
    z: Array
    centre: Array
    deviations: Array
    transform: Array
    estimable: Array


@jitable
def series_of(X: Array, y: Array, w: Array) -> Series:
    """Without the rows that lack a value or a weight. ``w`` is empty if the weights are equal."""
    kept, n = np.empty(len(y), np.int64), 0
    for i in range(len(y)):
        total = 0.0 * y[i]
        for j in range(X.shape[1]):
            total += 0.0 * X[i, j]
        kept[n] = i
        n += total == 0 and (len(w) == 0 or 0 < w[i] < np.inf)
    own_y, own_w = np.empty(n), np.empty(n)
    for i in range(n):
        own_y[i], own_w[i] = y[kept[i]], w[kept[i]] if len(w) else 1.0
    return _whitened(X, kept, own_y, own_w / own_w.sum())


@jitable
def _whitened(X: Array, kept: Array, y: Array, w: Array) -> Series:
    """Gram and Schmidt's process, which skips a column that the ones before it make."""
    n, p = len(y), X.shape[1]
    z, transform = np.empty((min(p, n) + 1, n)), np.empty((min(p, n) + 1, p))
    centre, deviations, estimable = np.zeros(p), np.zeros(p), np.ones(p + 1, np.bool_)
    rank = 0
    for j in range(p if n else 0):
        first, mean = X[kept[0], j], 0.0
        for i in range(n):
            z[rank, i] = X[kept[i], j] - first  # so that a constant becomes exactly zero
            mean += w[i] * z[rank, i]
        for i in range(n):
            z[rank, i] -= mean
        centre[j], variance = first + mean, _product(z, rank, rank, w)
        deviations[j] = np.sqrt(variance)
        transform[rank] = 0.0
        transform[rank, j] = 1.0
        varies = deviations[j] > 1e-150 + 4e-16 * abs(centre[j])
        for k in range(rank if varies else 0):
            part = _product(z, rank, k, w)
            for i in range(n):
                z[rank, i] -= part * z[k, i]
            for m in range(j):
                transform[rank, m] -= part * transform[k, m]
        left = _product(z, rank, rank, w) if varies else 0.0
        if left > _COLLINEAR * variance and rank < min(p, n):
            factor = 1 / np.sqrt(left)
            for i in range(n):
                z[rank, i] *= factor
            for m in range(j + 1):
                transform[rank, m] *= factor
            rank += 1
        else:
            _leave_open(transform[rank], centre, deviations, j, estimable)
    return Series(y, w, z[:rank], centre, deviations, transform[:rank], estimable)


@jitable
def _leave_open(
    constant: Array, centre: Array, deviations: Array, column: int, estimable: Array
) -> None:
    """The combination ``constant`` of the columns does not vary, so none in it has an estimate.

    Nor has the intercept, unless the combination is zero.
    """
    value = size = 0.0
    for m in range(column + 1):
        if m == column or abs(constant[m]) * deviations[m] > _INVOLVED * deviations[column]:
            estimable[m + 1] = False
            value += constant[m] * centre[m]
            size += abs(constant[m]) * (abs(centre[m]) + deviations[m])
    if abs(value) > 1e-9 * size:
        estimable[0] = False


@jitable
def _product(z: Array, j: int, k: int, w: Array) -> float:
    total = 0.0
    for i in range(len(w)):
        total += w[i] * z[j, i] * z[k, i]
    return total
