"""The gradient and the Hessian of a series' loss, as in `ranks.rank_loss`."""

import numpy as np

from ..compiled import jitable
from ..types import Array
from .ranking import Ranked
from .rows import Series
from .windows import Windows, pair_sums, place


@jitable
def descent_at(series: Series, ranked: Ranked, h: float, windows: Windows, descent: Array) -> bool:
    """Fill in the scores, the densities and minus the gradient. Returns what `place` does."""
    is_quick = place(ranked.e, h, windows)
    pair_sums(ranked.e, h, windows, is_quick, ranked.w, ranked.scores, ranked.densities)
    for j in range(len(descent)):
        total = 0.0
        for i in range(len(ranked.e)):
            total += ranked.w[i] * ranked.scores[i] * series.z[j, ranked.order[i]]
        descent[j] = 2 * total
    return is_quick


@jitable
def sorted_predictors(series: Series, ranked: Ranked) -> Array:
    p, n = series.z.shape
    z = np.empty((p, n))
    for j in range(p):
        for i in range(n):
            z[j, i] = series.z[j, ranked.order[i]]
    return z


@jitable
def hessian_and_influence(
    z: Array, ranked: Ranked, h: float, windows: Windows, is_quick: bool
) -> tuple[Array, Array]:
    """After `descent_at`, for sorted predictors. A row's influence is ``s z - m``."""
    (p, n), w = z.shape, ranked.w
    hessian, influence, spare = np.empty((p, p)), np.empty((p, n)), np.empty((2, n))
    weighted, bends = spare[0], spare[1]
    for j in range(p):
        for i in range(n):
            weighted[i] = w[i] * z[j, i]
        pair_sums(ranked.e, h, windows, is_quick, weighted, influence[j], bends)
        for i in range(n):
            influence[j, i] = ranked.scores[i] * z[j, i] - influence[j, i]
            bends[i] = 2 * w[i] * (ranked.densities[i] * z[j, i] - bends[i])
        for k in range(j + 1):
            total = 0.0
            for i in range(n):
                total += bends[i] * z[k, i]
            hessian[j, k] = hessian[k, j] = total
    return hessian, influence


@jitable
def factorise(matrix: Array, least: float) -> None:
    """Cholesky's factor, in the lower triangle, with ``least`` added to every curvature."""
    for j in range(len(matrix)):
        matrix[j, j] += least
        for k in range(j + 1):
            value = matrix[j, k]
            for m in range(k):
                value -= matrix[j, m] * matrix[k, m]
            matrix[j, k] = value / matrix[k, k] if k < j else np.sqrt(max(value, least))


@jitable
def solve(factor: Array, vector: Array) -> None:
    """In place."""
    for j in range(len(vector)):
        for k in range(j):
            vector[j] -= factor[j, k] * vector[k]
        vector[j] /= factor[j, j]
    for j in range(len(vector) - 1, -1, -1):
        for k in range(j + 1, len(vector)):
            vector[j] -= factor[k, j] * vector[k]
        vector[j] /= factor[j, j]
