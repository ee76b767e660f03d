"""How a piece's columns become the matrix of predictors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.algebra.matrix import Matrix
from ..core.types import Array
from .absorbed import Absorbed
from .columns.kinds import Level, is_coded
from .columns.numbers import as_floats
from .opening.scipy_sparse import cells_per_row, from_sparse

MAX_TERMS = 2000
"""The most coefficients a model may have, and the most levels a factor may have."""

MAX_DENSE, MAX_SPARSE = 20_000, 1_000_000
"""The most columns that a penalty may choose among."""

_CELLS_PER_SLAB = 2**17
_MANY_COLUMNS = 100  # of a table, which then take longer to find one by one than to copy


class Design(Protocol):
    @property
    def names(self) -> Sequence[str]:
        """The name of each column of the matrix."""

    @property
    def terms(self) -> Sequence[str]:
        """The term that each column of the matrix belongs to."""

    @property
    def columns(self) -> Sequence[Any] | None:
        """The table's columns that the matrix needs, or None if it goes by position."""

    @property
    def splines(self) -> Array:
        """Mask of the columns that weight a spline's basis, and mean little one by one."""

    @property
    def quantity_count(self) -> int:
        """How many columns `quantities` gives."""

    @property
    def levels(self) -> dict[str, list[Level]]:
        """Those of each factor, as the formula spells it."""

    @property
    def references(self) -> dict[str, Level]:
        """The level that each factor's others are measured from, if there is one."""

    @property
    def absorbed(self) -> Sequence[Absorbed]:
        """The factors whose effects are added to the matrix's part of a prediction."""

    def knows(self, X: Any) -> Array:
        """Mask of the rows without a level that the fit did not see."""

    def quantities(self, X: Any, matrix: Matrix) -> Matrix:
        """The numbers that a row's ``matrix`` is made of, without levels, products or splines."""

    def cells_per_row(self, X: Any) -> float:
        """The room that a row of the matrix takes, in floats."""

    def matrix(self, X: Any, unused: Callable[[], Array] | None = None) -> Matrix:
        """The predictors, NaN where missing. ``unused`` gives the rows that will be left out."""


@dataclass(frozen=True)
class ColumnDesign:
    """The columns as they are. ``dimension`` is the one they lie along in a DataArray."""

    width: int
    columns: Sequence[Any] | None = None
    dimension: str | None = None

    def __post_init__(self) -> None:
        if self.width == 0:
            raise ValueError("X has no predictors. Give it at least one column besides y.")

    def check_narrow(self) -> None:
        """For a fit that works with all of the columns' products."""
        if self.width > MAX_TERMS:
            raise ValueError(
                f"X has {self.width} columns, more than the limit of {MAX_TERMS} terms. Select "
                "fewer, or let SparseRankRegressor do so; or transpose X if its rows are along the "
                "second axis."
            )

    @property
    def names(self) -> Sequence[str]:
        if self.columns is None:
            return [f"x{j}" for j in range(self.width)]
        return [str(column) for column in self.columns]

    @property
    def terms(self) -> Sequence[str]:
        return self.names

    @property
    def splines(self) -> Array:
        return np.zeros(self.width, bool)

    @property
    def quantity_count(self) -> int:
        return self.width

    @property
    def levels(self) -> dict[str, list[Level]]:
        return {}

    @property
    def references(self) -> dict[str, Level]:
        return {}

    @property
    def absorbed(self) -> Sequence[Absorbed]:
        return ()

    def knows(self, X: Any) -> Array:
        return np.ones(X.shape[0], bool)

    def quantities(self, X: Any, matrix: Matrix) -> Matrix:
        return matrix

    def cells_per_row(self, X: Any) -> float:
        return cells_per_row(X)

    def matrix(self, X: Any, unused: Callable[[], Array] | None = None) -> Matrix:
        if isinstance(X, Matrix):
            return X
        if sparse.issparse(X):  # a chunk of a Dask array, which must be laid out as the others are
            return from_sparse(X, np.empty(0, int))
        if not isinstance(X, pd.DataFrame):
            return Matrix(as_floats(X, "X"))
        labels = X.columns if self.columns is None else self.columns
        if all(isinstance(own, np.dtype) and own.kind in "biuf" for own in X.dtypes):
            is_in_order = labels is X.columns or X.columns.tolist() == list(labels)
            if is_in_order and self.width > _MANY_COLUMNS:
                return Matrix(np.ascontiguousarray(X.to_numpy(float)))
        for label in labels:
            if is_coded(X[label]):
                raise TypeError(
                    f"Column {label!r} is categorical. Use it as a term of a formula, or convert "
                    "it with astype(float) if its values are amounts."
                )
        columns = [as_floats(X[label], f"Column {label!r}")[:, None] for label in labels]
        return Matrix(side_by_side(len(X), self.width, [c.__getitem__ for c in columns]))


@dataclass(frozen=True, kw_only=True)
class SomeColumns(ColumnDesign):
    """A matrix of the ``kept`` columns of a ``whole`` design, under the names that it gave them.

    The ``exempt`` ones are treated as splines are: they are not doubted one by one.
    """

    whole: Design
    kept: Array
    exempt: Array | bool = False

    @property
    def names(self) -> list[str]:
        return np.array(self.whole.names, object)[self.kept].tolist()

    @property
    def terms(self) -> list[str]:
        return np.array(self.whole.terms, object)[self.kept].tolist()

    @property
    def splines(self) -> Array:
        return (self.whole.splines | self.exempt)[self.kept]


def width_of(design: Design) -> int:
    """Without listing the names, of which there may be a million."""
    return design.width if isinstance(design, ColumnDesign) else len(design.names)


def names_at(design: Design, places: Array) -> list[str]:
    """The same for a few of them."""
    if isinstance(design, ColumnDesign) and design.columns is None:
        return [f"x{j}" for j in places.tolist()]
    return np.array(design.names, object)[places].tolist()


def check_dense_width(count: int) -> None:
    if count > MAX_DENSE:
        raise ValueError(
            f"X has {count:,} dense columns, more than the limit of {MAX_DENSE:,}. Select fewer; "
            f"or if most values are zero, pass a SciPy sparse matrix of up to {MAX_SPARSE:,}."
        )


def absorbed_effects(design: Design, X: Any, used: Array) -> Array | float:
    """Their sum in each row. A new level is refused only in a row that is ``used``."""
    return sum((factor.effects_of(X, used) for factor in design.absorbed), 0.0)


def side_by_side(height: int, width: int, parts: Sequence[Callable[[slice], Array]]) -> Array:
    """A C-ordered matrix from functions that each give some columns for a slice of rows.

    It is filled a slab at a time, because writing whole columns would miss the cache.
    """
    matrix = np.empty((height, width))
    step = max(_CELLS_PER_SLAB // max(width, 1), 1024)
    for start in range(0, height, step):
        rows, first = slice(start, start + step), 0
        for part in parts:
            values = part(rows)
            matrix[rows, first : first + values.shape[1]] = values
            first += values.shape[1]
    return matrix
