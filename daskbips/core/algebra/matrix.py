"""The predictors of some rows. Whoever uses them need not know how they are stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..types import Array, Sums
from .coding import PLAIN, Coding
from .entries import entry_forms, entry_products, taken_rows
from .gram import Gram
from .products import (
    finite_rows,
    mapped_squares,
    quadratic_forms,
    residuals,
    weighted_grams,
    weighted_total,
)

_FEW_CELLS = 2**19


@dataclass(frozen=True, eq=False)
class Matrix:
    """``dense`` columns, then sparse ``entries``, and the ``coding`` that makes predictors of them.

    Every operation costs what the stored numbers cost, apart from `toarray`.
    """

    dense: Array
    entries: sparse.csr_array | None = None
    coding: Coding = PLAIN

    __array_ufunc__ = None  # so that NumPy leaves ``w @ matrix`` to `__rmatmul__`

    @staticmethod
    def of_sums(stored: Sums, coding: Coding) -> Matrix:
        """Rows that are averages of stored rows, and so have had their shift."""
        coding = replace(coding, shift=None)
        if sparse.issparse(stored):
            return Matrix(np.empty((stored.shape[0], 0)), stored, coding)
        return Matrix(stored, None, coding)

    @staticmethod
    def concatenate(parts: Sequence[Matrix]) -> Matrix:
        first = parts[0]
        dense = np.concatenate([part.dense for part in parts])
        if first.entries is None:
            return Matrix(dense, None, first.coding)
        return Matrix(dense, sparse.vstack([part.entries for part in parts], "csr"), first.coding)

    def __len__(self) -> int:
        return len(self.dense)

    @property
    def shape(self) -> tuple[int, int]:
        layout, transform = self.coding.layout, self.coding.transform
        if transform is not None:
            return len(self), transform.shape[1]
        return len(self), (self.dense if layout is None else layout.table).shape[1]

    @property
    def cells_per_row(self) -> float:
        """The room that a row takes, in floats."""
        if self.entries is None:
            return self.dense.shape[1]
        return self.dense.shape[1] + 1.5 * self.entries.nnz / max(len(self), 1)

    @property
    def is_cheap_dense(self) -> bool:
        """Whether an array of all the predictors is small, or no larger than what is stored."""
        height, width = self.shape
        return self.coding.layout is None or height * width <= _FEW_CELLS

    @property
    def shift(self) -> Array:
        shift = self.coding.shift
        return np.zeros(self.dense.shape[1]) if shift is None else shift

    def __getitem__(self, rows: Array | slice) -> Matrix:
        if isinstance(rows, slice):
            entries = None if self.entries is None else self.entries[rows]
            return Matrix(self.dense[rows], entries, self.coding)
        entries = None if self.entries is None else taken_rows(self.entries, rows)
        # take() copies rows several times faster than indexing.
        return Matrix(self.dense.take(rows, axis=0), entries, self.coding)

    def about(self, centre: Array, transform: Array | None = None) -> Matrix:
        """``(X - centre) @ transform`` without a copy, for predictors not centred before."""
        return Matrix(self.dense, self.entries, self.coding.about(centre, transform))

    def centred(self, mean: Array) -> Matrix:
        """``X - mean`` without a copy, for predictors that are already about their centre."""
        coding = self.coding
        if coding.transform is not None:
            mean = np.linalg.solve(coding.transform.T, mean)
        if coding.layout is None:
            return replace(self, coding=replace(coding, shift=self.shift + mean))
        offset = mean if coding.offset is None else coding.offset + mean
        return replace(self, coding=replace(coding, offset=offset))

    def untransformed(self) -> Matrix:
        """Sums of products cost least here, with one `Coding.transformed` at the end."""
        return Matrix(self.dense, self.entries, replace(self.coding, transform=None))

    def for_reuse(self) -> Matrix:
        """The same predictors, stored as many products with them are quickest."""
        if self.is_cheap_dense and len(self) > (step := _FEW_CELLS // max(self.shape[1], 1)):
            X = np.empty(self.shape)
            for start in range(0, len(self), step):  # so that no shifted copy of it all is made
                X[start : start + step] = self[start : start + step].toarray()
            return Matrix(X)
        if self.is_cheap_dense:
            return Matrix(self.toarray())
        return Matrix(self._shifted(), self.entries, replace(self.coding, shift=None))

    def toarray(self) -> Array:
        """All the predictors. For plain dense columns this is not a copy."""
        layout = self.coding.layout
        if self.entries is None or layout is None or not self.dense.shape[1]:
            stored = self._shifted() if self.entries is None else self.entries
            X = self.coding.sums(stored, np.ones(len(self)))
        else:
            X = (self.entries @ layout.table).toarray()
            X[:, layout.dense] = self._shifted()
            X = replace(self.coding, layout=None).sums(X, np.ones(len(self)))
        if self.entries is not None and not np.isfinite(self.entries.data).all():
            X[self.missing().nonzero()] = np.nan
        return X

    def __matmul__(self, coef: Array) -> Array:
        stored, constant = self.coding.stored_coefficients(coef)
        width = self.dense.shape[1]
        if self.coding.shift is None or coef.ndim > 1:
            values = self._shifted() @ stored[:width]
        else:
            values = residuals(self.dense, np.zeros(len(self)), self.shift, 0.0, -stored[:width])
        if self.entries is not None:
            values += self.entries @ stored[width:]
        return values if self.coding.offset is None else values + constant

    def predictions(self, coef: Array) -> Array:
        """``X @ coef`` for uncentred predictors. Unlike BLAS, it never skips a zero's NaN."""
        stored, width = self.coding.stored_coefficients(coef)[0], self.dense.shape[1]
        values = np.einsum("ij,j...->i...", self.dense, stored[:width])
        return values if self.entries is None else values + self.entries @ stored[width:]

    def __rmatmul__(self, w: Array) -> Array:
        if w.ndim == 1 and self.coding.shift is not None:
            return self.coding.sums(self.stored_total(w), w.sum())
        sums = w @ self._shifted()
        if self.entries is not None:
            sums = np.concatenate([sums, w @ self.entries], axis=-1)
        return self.coding.sums(sums, w.sum(axis=-1))

    def dense_problem(self, y: Array, y_centre: float, coef: Array) -> tuple[Array, float, Array]:
        """A response, its centre and slopes that give the same residuals on the dense columns."""
        stored, constant = self.coding.stored_coefficients(coef)
        if self.entries is None:
            return y, y_centre + float(constant), stored
        width = self.dense.shape[1]
        rest = y - y_centre
        rest -= self.entries @ stored[width:]
        return rest, float(constant), stored[:width]

    def residuals(self, y: Array, y_centre: float, coef: Array) -> Array:
        """``(y - y_centre) - X @ coef``."""
        y, y_centre, slopes = self.dense_problem(y, y_centre, coef)
        return residuals(self.dense, y, self.shift, y_centre, slopes)

    def gram(self, w: Array) -> Array:
        """``Σ w x xᵀ``."""
        return self.coding.gram(self.stored_grams(w[None])[0])

    def bordered_gram(self, w: Array) -> Array:
        """The same with a first column of ones."""
        return self.coding.bordered(self.stored_grams(w[None])[0])

    def stored_grams(self, weights: Array) -> list[Gram]:
        """One for each row of ``weights``. They add up over blocks, and `Coding.gram` maps them."""
        corners = weighted_grams(self.dense, self.shift, weights)
        if self.entries is None:
            return [Gram(c, np.empty((0, len(c))), np.empty((0, 0))) for c in corners]
        return [
            Gram(corner, *entry_products(self.entries, self.dense, self.shift, w))
            for corner, w in zip(corners, weights, strict=True)
        ]

    def stored_total(self, w: Array) -> Array:
        """The weighted sum of the shifted stored columns, which `Coding.sums` maps."""
        dense = weighted_total(self.dense, self.shift, w)
        return dense if self.entries is None else np.append(dense, w @ self.entries)

    def bordered_total(self, w: Array) -> Array:
        """``Σ w (1, x)``."""
        return self.coding.bordered_sums(self.stored_total(w), w.sum())

    def stored_sums(self, weights: sparse.csc_array) -> Sums:
        """One weighted sum of the shifted stored columns for each row of ``weights``."""
        dense = weights @ self._shifted()
        if self.entries is None:
            return dense
        return sparse.hstack([sparse.csr_array(dense), (weights @ self.entries).tocsr()], "csr")

    @np.errstate(over="ignore", invalid="ignore")
    def squares(self, norm: Norm) -> Array:
        """Each row's squared norm, for predictors without a transform."""
        layout, offset = self.coding.layout, self.coding.offset
        if self.entries is None or layout is None:
            return mapped_squares(self.dense, self.shift, norm.matrix)
        offset = np.zeros(self.shape[1]) if offset is None else offset
        mapped, linear = layout.table @ norm.form, -norm.form @ offset
        side = np.column_stack([layout.table @ linear, mapped[:, layout.dense]])
        squares = entry_forms(self.entries, self.dense, self.shift, side, layout.table @ mapped.T)
        corner = norm.form[np.ix_(layout.dense, layout.dense)]
        squares += quadratic_forms(self.dense, self.shift, corner)
        squares = residuals(
            self.dense, squares, self.shift, float(offset @ linear), -2 * linear[layout.dense]
        )
        return np.where(np.isnan(squares), np.inf, np.maximum(squares, 0))  # NaN is overflow

    def is_finite(self) -> Array:
        """Mask of the rows that have neither a missing nor an infinite value."""
        finite = finite_rows(self.dense)
        if self.entries is not None and not np.isfinite(self.entries.data).all():
            bad = np.flatnonzero(~np.isfinite(self.entries.data))
            finite[np.searchsorted(self.entries.indptr, bad, "right") - 1] = False
        return finite

    def missing(self) -> sparse.csr_array:
        """Marks each row's missing or infinite values, in at least one column of their term."""
        rows, columns = np.nonzero(~np.isfinite(self.dense))
        if self.entries is not None and (layout := self.coding.layout) is not None:
            entries = self.entries.tocoo()
            bad = ~np.isfinite(entries.data)
            rows = np.append(rows, entries.row[bad])
            columns = np.append(layout.dense[columns], layout.owners[entries.col[bad]])
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), self.shape)

    def _shifted(self) -> Array:
        return self.dense if self.coding.shift is None else self.dense - self.coding.shift


@dataclass(frozen=True, eq=False)
class Norm:
    """``‖x @ matrix‖``. For a sparse row that is a few look-ups in ``form``."""

    matrix: Array

    @cached_property
    def form(self) -> Array:
        return self.matrix @ self.matrix.T
