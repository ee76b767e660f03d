"""All the columns that a penalty may choose, and the few of them that a fit takes up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.algebra.entries import as_array
from ...core.algebra.matrix import Matrix
from ...core.algebra.rows import Rows
from ...core.algebra.wide import some_columns
from ...core.types import Array, Sums
from ...data.blocks import Blocks, Reader
from ...data.design import MAX_TERMS, ColumnDesign
from ...data.opening.scipy_sparse import from_sparse
from ...data.piece import Piece
from ...passes.folds import Folds
from ...passes.wide import Scoring, score_sums
from ...running.keeping import kept_here
from ...running.requests import Steps

_FEWEST = 50  # new columns in a working set, if so many are near the threshold
_NEAR = 0.8  # of the threshold


@dataclass(frozen=True)
class Candidates:
    """The ``blocks``' columns, with their ``mean``, and the ``scales`` that standardise them."""

    blocks: Blocks
    mean: Array
    scales: Array

    @staticmethod
    def of_standardised(rows: Rows, blocks: Blocks) -> Candidates:
        width = rows.X.shape[1]
        return Candidates(in_hand([rows], blocks), np.zeros(width), np.ones(width))

    def gradients(self, scorings: Sequence[Scoring], folds: Folds) -> Steps[Array]:
        """A row for each fit, over all of the standardised columns."""
        sums = yield from score_sums(self.blocks, scorings, folds)
        return (sums[:, 2:] - sums[:, 1:2] * self.mean) * (-2 / sums[:, :1]) * self.scales


@dataclass(frozen=True, kw_only=True)
class ReaderOfRows(Reader):
    """Reads pieces that are rows already."""

    def slices(self, piece: Piece, whole: bool) -> list[Piece]:
        return [piece]

    def rows(self, piece: Piece) -> Rows:
        assert isinstance(piece, Rows)
        return piece


@dataclass(frozen=True, kw_only=True)
class ReaderOfSome(Reader):
    """Reads ``which`` columns of the rows that a reader of the ``whole`` design makes."""

    whole: Reader
    which: Array

    def slices(self, piece: Piece, whole: bool) -> list[Piece]:
        return list(self.whole.slices(piece, whole))

    def rows(self, piece: Piece) -> Rows:
        rows = self.whole.rows(piece)
        X = some_columns(rows.X, self.which)
        # Every block must be laid out alike, so those that the whole has dense stay so.
        layout = rows.X.coding.layout
        X = (
            Matrix(X)
            if layout is None
            else from_sparse(X, np.flatnonzero(np.isin(self.which, layout.dense)))
        )
        return replace(rows, X=X, w=rows.w / self.weight_unit)


def in_hand(parts: Sequence[Rows], blocks: Blocks) -> Blocks:
    """The same blocks, from rows that the coordinator has."""
    reader = ReaderOfRows(ColumnDesign(parts[0].X.shape[1]))
    return replace(blocks, source=kept_here(parts), reader=reader)


def as_matrix(X: Sums) -> Matrix:
    return from_sparse(X) if sparse.issparse(X) and X.shape[1] else Matrix(as_array(X))


def working_set(support: Array, gradient: Array, threshold: float) -> Array:
    """The support, and as many again of the others whose gradients are nearest the threshold."""
    sizes = np.abs(gradient)
    sizes[support] = 0
    near = np.flatnonzero(sizes > _NEAR * threshold)
    most = room_beside(support)
    if len(near) > most:
        near = near[np.argpartition(-sizes[near], most)[:most]]
    return np.union1d(support, near)


def room_beside(support: Array) -> int:
    """Near the limit on slopes, only enough to show that a fit would pass it."""
    return max(min(len(support), MAX_TERMS + _FEWEST - len(support)), _FEWEST)


def count_violations(tried: Array, gradient: Array, bound: float) -> int:
    """How many of the columns that were not ``tried`` have a gradient beyond the bound."""
    beyond = np.abs(gradient) > bound
    return int(beyond.sum()) - int(beyond[tried].sum())


class TooManySlopes(ValueError):
    @staticmethod
    def at(alpha: float) -> TooManySlopes:
        return TooManySlopes(
            f"At alpha={alpha:.3g} the fit would keep more than the limit of {MAX_TERMS:,} slopes. "
            'Raise alpha or l1_ratio, or pass alpha="cv".'
        )
