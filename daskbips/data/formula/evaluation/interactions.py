"""A product of factors, which is one stretch of a formula's columns, stored dense or sparse.

``region:age`` has a column for each region, but one entry in each row: the age, in the column of
that row's region. The contrasts go into a table that is applied to sums afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ....core.algebra.coding import Layout
from ....core.types import Array
from ...columns.kinds import Level
from .expression import Expression
from .factor import Factor
from .values import Factorised

_COST_OF_AN_ENTRY = 1.5  # in dense cells: a value and its column


@dataclass(frozen=True)
class Coded:
    """A factor as one product uses it. ``table`` maps its levels, or its numbers, to columns."""

    factor: Factor
    table: sparse.csr_array

    @property
    def entries_per_row(self) -> int:
        if self.factor.levels is not None:
            return 1
        spline = self.factor.spline
        return self.table.shape[0] if spline is None else spline.degree + 1


class BlockValues:
    """The factors' values on one block, each worked out once. Some levels may be ``found``."""

    def __init__(self, frame: pd.DataFrame, found: Mapping[Expression, Factorised]) -> None:
        self.frame, self._found = frame, found
        self.unseen: list[tuple[Factor, Level, Array]] = []
        self._known: dict[tuple[Expression, str], Any] = {}

    def dense(self, coded: Coded) -> Callable[[slice], Array]:
        """A function that gives the factor's columns for some rows."""
        factor, width = coded.factor, coded.table.shape[1]
        if factor.levels is None:
            numbers = self._once(factor, factor.numbers)
            return lambda rows: numbers[rows, numbers.shape[1] - width :]
        # The last row is the one that the code -1, for a missing level, picks.
        table = np.vstack([coded.table.toarray(), np.full(width, np.nan)])
        codes = self._codes(factor)
        return lambda rows: table.take(codes[rows], axis=0)

    def entries(self, coded: Coded) -> tuple[Array, Array]:
        """Each row's columns and values, either of which may be one row that serves for all."""
        factor = coded.factor
        if factor.levels is not None:
            codes = self._codes(factor)[:, None]
            if codes.min() >= 0:
                return codes, np.ones((1, 1))
            return np.maximum(codes, 0), np.where(codes < 0, np.nan, 1.0)
        if factor.spline is not None:
            return self._once(factor, factor.pieces)
        return np.arange(factor.width, dtype=np.int32)[None], self._once(factor, factor.numbers)

    def _codes(self, factor: Factor) -> Array:
        def codes(frame: pd.DataFrame) -> Array:
            codes, unseen = factor.codes(frame, self._found.get(factor.expression))
            self.unseen += [(factor, level, rows) for level, rows in unseen.items()]
            return codes

        return self._once(factor, codes)

    def _once(self, factor: Factor, function: Callable[[pd.DataFrame], Any]) -> Any:
        key = factor.expression, function.__name__
        if key not in self._known:
            self._known[key] = function(self.frame)
        return self._known[key]


@dataclass(frozen=True)
class Product:
    """All products of one column from each factor, the first varying fastest, as formulaic's do."""

    factors: tuple[Coded, ...]

    @property
    def width(self) -> int:
        return prod(coded.table.shape[1] for coded in self.factors)

    @property
    def stored_width(self) -> int:
        return prod(coded.table.shape[0] for coded in self.factors)

    @property
    def entries_per_row(self) -> int:
        return prod(coded.entries_per_row for coded in self.factors)

    @property
    def cells_per_row(self) -> float:
        return min(self.width, _COST_OF_AN_ENTRY * self.entries_per_row)

    @property
    def is_sparse(self) -> bool:
        return self.cells_per_row < self.width

    def table(self) -> sparse.csr_array:
        return reduce(partial(sparse.kron, format="csr"), [c.table for c in self.factors[::-1]])

    def dense(self, values: BlockValues) -> Callable[[slice], Array]:
        sources = [values.dense(coded) for coded in self.factors]
        return lambda rows: reduce(partial(_outer, np.multiply), [s(rows) for s in sources])

    def entries(self, values: BlockValues) -> tuple[Array, Array]:
        """Each row's stored columns and values, as `BlockValues.entries` gives them."""
        columns, numbers = values.entries(self.factors[0])
        stride = self.factors[0].table.shape[0]
        for coded in self.factors[1:]:
            more_columns, more_numbers = values.entries(coded)
            columns = _outer(np.add, columns, stride * more_columns)
            numbers = _outer(np.multiply, numbers, more_numbers)
            stride *= coded.table.shape[0]
        return columns, numbers


def layout_of(products: Sequence[Product]) -> Layout | None:
    """None if every product is dense."""
    if not any(product.is_sparse for product in products):
        return None
    widths = [product.width for product in products]
    tables = [p.table() if p.is_sparse else sparse.csr_array((0, p.width)) for p in products]
    return Layout(
        np.flatnonzero(np.repeat([not product.is_sparse for product in products], widths)),
        sparse.csr_array(sparse.block_diag(tables, "csr")),
        np.repeat(np.cumsum(widths) - widths, [table.shape[0] for table in tables]),
    )


def entries_of(products: Sequence[Product], values: BlockValues) -> sparse.csr_array:
    """The sparse products, side by side."""
    height, count = len(values.frame), sum(product.entries_per_row for product in products)
    columns, numbers = np.empty((height, count), np.int32), np.ones((height, count))
    first = width = 0
    for product in products:
        own_columns, own_numbers = product.entries(values)
        places = slice(first, first + product.entries_per_row)
        np.add(own_columns, width, out=columns[:, places])
        if own_numbers.size > 1 or own_numbers.item() != 1:
            numbers[:, places] = own_numbers
        first, width = places.stop, width + product.stored_width
    starts = np.arange(0, height * count + 1, count, dtype=np.int32)
    return sparse.csr_array((numbers.ravel(), columns.ravel(), starts), (height, width))


def _outer(combine: np.ufunc, fast: Array, slow: Array) -> Array:
    combined = combine(slow[:, :, None], fast[:, None, :])
    return combined.reshape(len(combined), -1)
