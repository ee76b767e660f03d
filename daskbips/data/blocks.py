"""The one type that every pass reads."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..core.algebra.matrix import Matrix
from ..core.algebra.rows import NO_CLUSTER, Rows
from ..core.sampling.outlyingness import InfluenceBounds
from ..core.types import Array
from .columns.identity import label_keys
from .columns.numbers import as_floats, is_numeric
from .design import Design
from .opening.source import Source
from .piece import Piece

if TYPE_CHECKING:
    from .formula.evaluation.factor import Factor

Target = Literal["number", "class", "none"]

CELLS_AT_ONCE = 2**24
_CLASSES = 2**48 - 59  # a prime, whose remainders a float holds


@dataclass(frozen=True)
class Reader:
    """Turns a piece into rows. It travels with every task, so it holds no data.

    ``response`` is a formula's left-hand side, unless ``y_is_given`` in its place. Once the
    survey has seen the data, weights are divided by ``weight_unit`` and, if ``drops``, rows that
    cannot be used are left out. With ``expands``, for work on every cell, factors become dense
    columns. Without ``labels``, a piece's cluster labels are not read. ``bounds`` lower the weights
    of outlying rows, and ``quantities_only`` gives the numbers that they are measured on as the
    predictors. If it ``counts_rows``, weights are frequencies.
    """

    design: Design
    response: Factor | None = None
    target: Target = "number"
    weight_unit: float = 1.0
    drops: bool = False
    expands: bool = False
    labels: bool = True
    bounds: InfluenceBounds | None = None
    quantities_only: bool = False
    y_is_given: bool = False
    counts_rows: bool = False

    @property
    def columns(self) -> Sequence[Any] | None:
        """The table's columns that the predictors and a formula's response need."""
        if self.response is None:
            return self.design.columns
        if self.y_is_given and self.response.expression.is_column:
            return self.design.columns
        return [*(self.design.columns or ()), *self.response.expression.columns]

    def beside(self, y: Any, available: Sequence[Any]) -> Reader:
        """For new data. scikit-learn's tools pass ``y`` apart, and drop or shuffle its column."""
        if y is None or self.response is None:
            return self
        response = None if self.lacks_response(available) else self.response
        return replace(self, response=response, y_is_given=True)

    def lacks_response(self, available: Sequence[Any]) -> bool:
        """Whether the formula's response reads a column that is not ``available``."""
        return self.response is not None and not {*self.response.expression.columns} <= {*available}

    def all_rows(self, piece: Piece) -> Rows:
        """One row for each of the piece's, with NaN for what is missing."""
        y, copies = self.responses(piece), None
        if piece.w is None:
            w = np.full(len(piece), 1.0 if self.bounds is None else 1 / self.weight_unit)
        else:
            w = as_floats(piece.w, "sample_weight")
            w, copies = w / self.weight_unit, _whole_numbers(w) if self.counts_rows else None
        clusters = None
        if self.labels and piece.clusters:
            clusters = cluster_keys(piece)

        def unused() -> Array:
            unlabelled = clusters is not None and (clusters == NO_CLUSTER).any(axis=1)
            return ~(np.isfinite(y) & np.isfinite(w) & (w > 0)) | unlabelled

        X = piece.once(id(self.design), partial(self.design.matrix, piece.X, unused))
        if self.quantities_only:
            X = self.design.quantities(piece.X, X)
        elif self.bounds is not None and len(piece):
            w = w * self.bounds(self.design.quantities(piece.X, X))
        return Rows(Matrix(X.toarray()) if self.expands else X, y, w, clusters, copies)

    def rows(self, piece: Piece) -> Rows:
        rows = self.all_rows(piece)
        return rows[rows.usable()] if self.drops else rows

    def split(self, piece: Piece) -> Iterator[Piece]:
        """Slices whose matrices are of bounded size, however many dummies a formula makes."""
        cells = len(self.design.names) if self.expands else self.design.cells_per_row(piece.X)
        step = int(CELLS_AT_ONCE / max(cells, 1))
        for start in range(0, len(piece), step):
            yield piece if len(piece) <= step else piece[start : start + step]

    def slices(self, piece: Piece, whole: bool) -> Iterable[Piece]:
        """Those that a task makes rows of, one at a time: by `split`, or the ``whole`` piece."""
        return map(Piece.shared, [piece] if whole and len(piece) else self.split(piece))

    def responses(self, piece: Piece) -> Array:
        if self.target == "none":
            return np.zeros(len(piece))
        if self.target == "class":
            keys = label_keys(piece.y)
            return np.where(keys == NO_CLUSTER, np.nan, keys % _CLASSES)
        name = getattr(piece.y, "name", None)
        label = "y" if name is None else f"The response {name!r}"
        if self.response is None or (self.y_is_given and self.response.expression.is_column):
            return as_floats(piece.y, label)
        y = self.response.numbers(piece.X)[:, 0]
        if piece.y is not None and not _agree(given := as_floats(piece.y, label), y):
            columns = (piece.X[name] for name in self.response.expression.columns)
            is_raw = any(is_numeric(c) and _agree(given, as_floats(c, label)) for c in columns)
            if self.y_is_given and not is_raw:
                return given
            raise ValueError(
                f"y differs from the formula's response, {self.response.expression.text!r}. "
                "Leave y out, or drop the formula's left-hand side."
            )
        return y


def cluster_keys(piece: Piece) -> Array:
    """A column for each way of clustering."""
    return piece.once("clusters", lambda: np.column_stack(list(map(label_keys, piece.clusters))))


def _whole_numbers(w: Array) -> Array:
    if len(odd := w[np.abs(np.modf(w)[0]) > 0]):
        raise ValueError(
            f'With weight_kind="frequency" a weight counts equal rows, but one is {odd[0]:.17g}. '
            'Round the counts, or use weight_kind="sampling".'
        )
    return w


def _agree(first: Array, second: Array) -> bool:
    return np.allclose(first, second, 1e-6, 0, equal_nan=True)


@dataclass(frozen=True)
class Blocks:
    """``total_rows`` counts the unusable ones too, and is NaN until it is known.

    ``vector_names`` are what errors call the weights and the clusters.
    """

    source: Source
    reader: Reader
    weighted: bool
    response_name: str
    total_rows: float = np.nan
    vector_names: tuple[str, str] = ("'sample_weight'", "'clusters'")

    def cleaned(self, weight_unit: float, drops: bool) -> Blocks:
        return replace(self, reader=replace(self.reader, weight_unit=weight_unit, drops=drops))

    def unlabelled(self) -> Blocks:
        """For a pass that needs cluster labels only if they decide which rows are left out."""
        return replace(self, reader=replace(self.reader, labels=self.reader.drops))
