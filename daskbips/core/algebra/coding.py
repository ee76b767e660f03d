"""The linear map from the columns that a block stores to the columns of the model.

A factor is stored as one indicator for each level. Its contrasts, like centring and whitening, are
applied to the sums over rows afterwards, and never to the rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..types import Array, Sums
from .entries import as_array
from .gram import Gram
from .products import congruent


@dataclass(frozen=True, eq=False)
class Layout:
    """The model's column for each ``dense`` one, and the ``table`` that maps the sparse ones.

    ``owners`` gives each sparse column a column of the model that is missing whenever it is.
    """

    dense: Array
    table: sparse.csr_array
    owners: Array

    @staticmethod
    def plain(dense: Array, rest: Array) -> Layout:
        """Every column stands for itself."""
        return Layout(dense, _selection(rest, len(dense) + len(rest)), rest)

    @cached_property
    def mapping(self) -> Sums:
        """A row for each stored column, the dense first. Some contrasts fill most of it."""
        rows = sparse.vstack([_selection(self.dense, self.table.shape[1]), self.table], "csr")
        return rows.toarray() if 8 * rows.nnz > rows.shape[0] * rows.shape[1] > 2**12 else rows


@dataclass(frozen=True, eq=False)
class Coding:
    """``x = ((stored - shift) @ layout - offset) @ transform``, leaving out whatever is None.

    Dense columns are centred by ``shift`` before any sum, so that large offsets cancel no digits.
    That would fill sparse columns in, so they are centred by ``offset`` afterwards.
    """

    layout: Layout | None = None
    shift: Array | None = None
    offset: Array | None = None
    transform: Array | None = None

    def about(self, centre: Array, transform: Array | None = None) -> Coding:
        if self.layout is None:
            return Coding(None, centre, None, transform)
        offset = centre.copy()
        offset[self.layout.dense] = 0.0
        return Coding(self.layout, centre[self.layout.dense], offset, transform)

    def stored_coefficients(self, coef: Array) -> tuple[Array, Array | float]:
        """Coefficients for the shifted stored columns, and a constant, that give ``x @ coef``."""
        coef = coef if self.transform is None else self.transform @ coef
        constant = 0.0 if self.offset is None else -self.offset @ coef
        return coef if self.layout is None else self.layout.mapping @ coef, constant

    def sums(self, stored: Sums, weight: Array | float) -> Array:
        """``Σ w x`` from ``Σ w (stored - shift)`` and ``Σ w``; for one sum, or one in each row."""
        sums = as_array(stored if self.layout is None else stored @ self.layout.mapping)
        if self.offset is not None:
            sums = sums - np.multiply.outer(weight, self.offset)
        return sums if self.transform is None else sums @ self.transform

    def bordered_sums(self, stored: Array, weight: float) -> Array:
        """``Σ w (1, x)`` from the same two sums."""
        return np.append(weight, self.sums(stored, weight))

    def gram(self, gram: Gram) -> Array:
        return self.products(gram.products, gram.sums, gram.weight)

    def bordered(self, gram: Gram) -> Array:
        """``Σ w u uᵀ`` for ``u = (1, x)``."""
        matrix = np.pad(self.gram(gram), (1, 0))
        matrix[0] = matrix[:, 0] = self.bordered_sums(gram.sums, gram.weight)
        return matrix

    def products(self, products: Sums, sums: Array, weight: float) -> Array:
        """``Σ w x xᵀ`` from the same sum of the shifted stored columns, their sum, and ``Σ w``."""
        if self.layout is not None:
            mapping = self.layout.mapping
            products, sums = as_array(mapping.T @ (mapping.T @ products).T), sums @ mapping
        if self.offset is not None:
            pair = np.array([sums - weight / 2 * self.offset, self.offset])
            products = products - pair.T @ pair[::-1]
        return self.transformed(products)

    def transformed(self, products: Array) -> Array:
        """A sum of outer products, from the same sum before the transform."""
        return products if self.transform is None else congruent(products, self.transform)


PLAIN = Coding()


def _selection(columns: Array, width: int) -> sparse.csr_array:
    ones = np.ones(len(columns))
    return sparse.csr_array((ones, columns, np.arange(len(columns) + 1)), (len(columns), width))
