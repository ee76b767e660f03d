"""A row's influence on an MM fit, directly and through the scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.coding import Coding
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..inference.cluster_sums import Grouping
from ..losses.bisquare import BisquareLoss
from ..losses.candidate import Candidate, RowInfluence
from ..types import Array


@dataclass(frozen=True)
class WithScale:
    """The features of the influence at a ``known`` scale, and a last dense one for the scale.

    That is the row's ``resistant`` loss, as a share of the greatest, less the mean ``share``.
    """

    known: RowInfluence
    resistant: Candidate
    share: float

    needs_whole_blocks = False

    def mapping(self, coding: Coding, effects: Array) -> Array:
        """The scale's equation moves the others by its ``effects``."""
        return np.insert(self.known.mapping(coding), self.known.dense_count, [0, 0, *effects], 0)

    def cells_per_row(self, X: Matrix) -> float:
        return self.known.cells_per_row(X) + 1

    def sums(self, rows: Rows, groupings: Sequence[Grouping]) -> list[Matrix]:
        loss = self.resistant.loss
        assert isinstance(loss, BisquareLoss)
        excess = rows.w * (loss.values(self.resistant.residuals(rows)) / loss.greatest - self.share)
        return [
            replace(own, dense=np.column_stack([own.dense, np.bincount(grouping.codes, excess)]))
            for own, grouping in zip(self.known.sums(rows, groupings), groupings, strict=True)
        ]
