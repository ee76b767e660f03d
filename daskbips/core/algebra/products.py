"""Linear algebra on dense columns about their centre, without a centred copy of them."""

import numpy as np
from scipy.linalg import bandwidth, blas

from ..compiled import compiled
from ..lanes import fetch
from ..types import Array

_BATCH = 256
_BLAS_BATCH = 2048
_BLAS_FROM = 128  # columns; with fewer, BLAS spends longer packing a batch than multiplying it


@compiled
def residuals(X: Array, y: Array, centre: Array, y_centre: float, coef: Array) -> Array:
    """``(y - y_centre) - (X - centre) @ coef``."""
    e = np.empty(len(y))
    for i in range(len(y)):
        fitted = 0.0
        for j in range(len(coef)):
            fitted += (X[i, j] - centre[j]) * coef[j]
        e[i] = (y[i] - y_centre) - fitted
    return e


@compiled
def weighted_total(X: Array, centre: Array, w: Array) -> Array:
    """``w @ (X - centre)``."""
    total = np.zeros(len(centre))
    for i in range(len(w)):
        for j in range(len(centre)):
            total[j] += w[i] * (X[i, j] - centre[j])
    return total


@compiled
def scaled_squares(X: Array, centre: Array, scales: Array) -> Array:
    """Each row's sum of ``((x - centre) * scales) ** 2``."""
    squares = np.empty(len(X))
    for i in range(len(X)):
        total = 0.0
        for j in range(len(scales)):
            total += ((X[i, j] - centre[j]) * scales[j]) ** 2
        squares[i] = total
    return squares


@compiled
def finite_rows(X: Array) -> Array:
    finite = np.empty(len(X), np.bool_)
    for i in range(len(X)):
        total = 0.0
        for j in range(X.shape[1]):
            total += X[i, j] * 0.0  # NaN for infinity too
        finite[i] = total == 0
    return finite


def mapped_squares(X: Array, centre: Array, matrix: Array) -> Array:
    """Each row's squared norm of ``(x - centre) @ matrix``."""
    if matrix.shape[0] == matrix.shape[1] and np.array_equal(matrix, np.diag(np.diag(matrix))):
        return scaled_squares(X, centre, np.diag(matrix))
    squares = np.empty(len(X))
    for start in range(0, len(X), _BLAS_BATCH):
        batch = (X[start : start + _BLAS_BATCH] - centre) @ matrix
        squares[start : start + _BLAS_BATCH] = np.einsum("ij,ij->i", batch, batch)
    return squares


def weighted_grams(X: Array, centre: Array, weights: Array) -> Array:
    """For each row ``w`` of ``weights``, ``Σ w u uᵀ`` with ``u = (1, x - centre)``."""
    size = X.shape[1] + 1
    if size <= _BLAS_FROM:
        lower = _bordered_grams(X, centre, weights)[:, :size, :size]
        return np.where(np.tri(size, dtype=bool), lower, lower.transpose(0, 2, 1))
    grams, bordered = np.zeros((len(weights), size, size)), np.empty((_BLAS_BATCH, size))
    for start in range(0, len(X), _BLAS_BATCH):
        rows = slice(start, start + _BLAS_BATCH)
        batch = bordered[: len(X[rows])]
        for gram, w in zip(grams, weights, strict=True):
            _border(X[rows], centre, np.sqrt(np.abs(w[rows])), out=batch)
            gram += batch.T @ batch
            if len(negative := batch[w[rows] < 0]):
                gram -= 2 * (negative.T @ negative)
    return grams


@compiled
def _border(X: Array, centre: Array, scales: Array, out: Array) -> None:
    for i in range(len(X)):
        out[i, 0] = scales[i]
        for j in range(len(centre)):
            out[i, j + 1] = scales[i] * (X[i, j] - centre[j])


@compiled
def _bordered_grams(X: Array, centre: Array, weights: Array) -> Array:
    """The lower triangles of the Gram matrices of ``(1, z)``, padded to a multiple of four.

    Each batch is transposed so that the inner loop runs along rows and vectorises, and that loop
    fills a 2 × 4 patch so that each value loaded is used several times.
    """
    n, p = X.shape
    padded = (p + 4) // 4 * 4
    grams = np.zeros((len(weights), padded, padded))
    z = np.zeros((padded, _BATCH + 8))  # at a power of two, its rows would evict each other
    z[0, :] = 1.0
    for start in range(0, n, _BATCH):
        rows = X[start : start + _BATCH]
        for j in range(p):
            fetch(X, start + _BATCH + j * _BATCH // p, _BATCH // p + 1)
            for i in range(len(rows)):
                z[j + 1, i] = rows[i, j] - centre[j]
        for k in range(len(weights)):
            w, gram = weights[k, start : start + _BATCH], grams[k]
            for j in range(0, p + 1, 2):
                for m in range(0, j + 2, 4):
                    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
                    for i in range(len(rows)):
                        a, b = w[i] * z[j, i], w[i] * z[j + 1, i]
                        a0, b0 = a0 + a * z[m, i], b0 + b * z[m, i]
                        a1, b1 = a1 + a * z[m + 1, i], b1 + b * z[m + 1, i]
                        a2, b2 = a2 + a * z[m + 2, i], b2 + b * z[m + 2, i]
                        a3, b3 = a3 + a * z[m + 3, i], b3 + b * z[m + 3, i]
                    for c, (upper, lower) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                        gram[j, m + c] += upper
                        gram[j + 1, m + c] += lower
    return grams


def congruent(matrix: Array, transform: Array) -> Array:
    """``transformᵀ matrix transform``. Whitening is triangular, which halves the work."""
    if _BLAS_FROM < len(transform) == transform.shape[1] and not bandwidth(transform)[0]:
        right = blas.dtrmm(1.0, transform.T, matrix.T, side=1, lower=1, trans_a=1)
        return blas.dtrmm(1.0, transform.T, right, lower=1, overwrite_b=1).T
    return transform.T @ matrix @ transform


def quadratic_forms(X: Array, centre: Array, form: Array) -> Array:
    """Each row's ``zᵀ form z``, with ``z = x - centre``."""
    forms = np.empty(len(X))
    for start in range(0, len(X), _BLAS_BATCH):
        batch = X[start : start + _BLAS_BATCH] - centre
        forms[start : start + _BLAS_BATCH] = np.einsum("ij,ij->i", batch @ form, batch)
    return forms
