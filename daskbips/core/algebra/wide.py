"""What can be afforded on any number of columns: each one's own moments, and a few of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..compiled import compiled
from ..types import Array, Sums
from .matrix import Matrix

_ROUNDING = 1e-13  # of a sparse column's mean square, which is summed about zero


@dataclass(frozen=True)
class ColumnMoments:
    """Under a total ``weight``. A constant column's variance is exactly zero."""

    weight: float
    mean: Array
    variance: Array

    @staticmethod
    @np.errstate(all="ignore")
    def of(X: Matrix, w: Array) -> ColumnMoments:
        """For columns that each stand for themselves. A missing value makes its column's NaN."""
        total, anchor = float(w.sum()), X.dense[w.argmax()]
        mean, squares = _sums_about(X.dense, anchor, w / total)
        mean, variance = anchor + mean, squares - mean**2
        if X.entries is None or (layout := X.coding.layout) is None:
            return ColumnMoments(total, mean, np.maximum(variance, 0))
        entries, found = X.entries, np.empty((2, X.shape[1]))
        own, squares = _entry_sums(
            entries.indptr, entries.indices, entries.data, w / total, entries.shape[1]
        )
        found[:, layout.dense] = mean, np.maximum(variance, 0)
        spread = squares - own**2
        found[:, layout.owners] = own, np.where(spread <= _ROUNDING * squares, 0 * spread, spread)
        return ColumnMoments(total, found[0], found[1])

    @staticmethod
    @np.errstate(all="ignore")
    def merge(parts: Sequence[ColumnMoments]) -> ColumnMoments:
        total = sum(part.weight for part in parts)
        anchor = max(parts, key=lambda part: part.weight).mean
        shift = sum(part.weight / total * (part.mean - anchor) for part in parts)
        variance = sum(
            p.weight / total * (p.variance + (p.mean - anchor - shift) ** 2) for p in parts
        )
        return ColumnMoments(total, anchor + shift, np.asarray(variance))

    @property
    def scales(self) -> Array:
        """What standardises each column; zero for a constant."""
        deviations = np.sqrt(self.variance)
        varies = deviations > 1e-150 + 1e-14 * np.abs(self.mean)
        return np.divide(1, deviations, out=np.zeros(len(varies)), where=varies)


def some_columns(X: Matrix, which: Array) -> Sums:
    """These of the predictors, each up to a constant, so that sparse ones stay sparse."""
    layout, transform = X.coding.layout, X.coding.transform
    if layout is None:
        return X.dense.take(which, axis=1) if transform is None else X.dense @ transform[:, which]
    mapping, width = sparse.csr_array(layout.mapping), X.dense.shape[1]
    mapping = (
        mapping[:, which] if transform is None else mapping @ sparse.csr_array(transform[:, which])
    )
    used = np.flatnonzero(np.diff(mapping.indptr[: width + 1]))
    found = sparse.csr_array(X.dense[:, used]) @ mapping[used]
    if X.entries is None:
        return found
    used = np.flatnonzero(np.diff(mapping.indptr[width:]))
    rest = X.entries[:, used] @ mapping[width + used]
    return found + rest if found.nnz else rest


@compiled
def _sums_about(X: Array, anchor: Array, w: Array) -> Array:
    sums = np.zeros((2, len(anchor)))
    first, second = sums[0], sums[1]
    for i in range(len(w)):
        row, weight = X[i], w[i]
        for j in range(len(anchor)):
            gap = row[j] - anchor[j]
            first[j] += weight * gap
            second[j] += weight * gap * gap
    return sums


@compiled
def _entry_sums(starts: Array, columns: Array, values: Array, w: Array, width: int) -> Array:
    sums = np.zeros((width, 2))
    for i in range(len(w)):
        for a in range(starts[i], starts[i + 1]):
            weighted = w[i] * values[a]
            sums[columns[a], 0] += weighted
            sums[columns[a], 1] += weighted * values[a]
    return sums.T
