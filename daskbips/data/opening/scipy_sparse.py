"""SciPy's sparse matrices as predictors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...core.algebra.coding import Coding, Layout
from ...core.algebra.matrix import Matrix
from ...core.types import Array


def from_sparse(X: Any, dense: Array | None = None) -> Matrix:
    """The ``dense`` columns, by default those that are mostly filled, are stored in full.

    Such a column may lie far from zero, as a year does, and only dense ones are centred before
    their sums are taken.
    """
    if X.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must be real.")
    X = sparse.csr_array(X, dtype=float)
    if not X.has_canonical_format:
        X = X.copy()  # the user's arrays are never written to
        X.sum_duplicates()
    height, width = X.shape
    if dense is None:
        dense = np.flatnonzero(2 * np.bincount(X.indices, minlength=width) > height)
    rest = np.delete(np.arange(width), dense)
    if not len(rest):
        return Matrix(X.toarray())
    coding = Coding(Layout.plain(dense, rest))
    if not len(dense):
        return Matrix(np.empty((height, 0)), X, coding)
    return Matrix(X[:, dense].toarray(), X[:, rest], coding)


def cells_per_row(X: Any) -> float:
    """The room that a row of an array or a table takes, in floats."""
    if sparse.issparse(X):
        return 1.5 * X.nnz / max(X.shape[0], 1)
    return X.cells_per_row if isinstance(X, Matrix) else X.shape[1]
