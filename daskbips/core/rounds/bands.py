"""Which rows blocks return with their sketch: those near the quantiles that a fit needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..algebra.rows import Rows
from ..compiled import compiled
from ..types import Array

MOST_CELLS = 2**20


@dataclass(frozen=True)
class Bands:
    """Ranges of positions on a grid, one in each row of ``edges``.

    Rows count as equal if their responses and their products with ``direction`` are. Both are
    taken about their centres, or rounding would make different rows equal far from zero.
    """

    edges: Array
    centre: Array
    y_centre: float
    direction: Array

    def rows_within(self, rows: Rows, position: Array) -> Rows | None:
        """None if they are too many."""
        return self.distinct(rows[_within(position, self.edges)])

    def distinct(self, rows: Rows) -> Rows | None:
        """One of each group of equal rows, with the group's weight; None if too many."""
        first, groups = self._groups(rows)
        if len(first) * (rows.X.cells_per_row + 2) > 2 * MOST_CELLS:
            return None
        return rows[first].reweighted(np.bincount(groups, rows.w, len(first)))

    def are_affordable(self, sample: Rows, position: Array, probabilities: Array) -> bool:
        """Whether the data has few distinct rows here, by Chao's estimate from a sample of it."""
        inside = _within(position, self.edges)
        groups = self._groups(sample[inside])[1]
        sizes = np.bincount(groups)
        once, twice = np.count_nonzero(sizes == 1), np.count_nonzero(sizes == 2)
        unseen = min(once**2 / (2 * twice + 1), np.sum(1 / probabilities[inside] - 1))
        return bool((len(sizes) + unseen) * (sample.X.cells_per_row + 2) <= MOST_CELLS)

    def _groups(self, rows: Rows) -> tuple[Array, Array]:
        """A row from each group, and each row's group."""
        keys = rows.X.about(self.centre).residuals(rows.y, self.y_centre, self.direction)
        groups, distinct = pd.factorize(keys, use_na_sentinel=False)
        members = np.empty(len(distinct), np.int64)
        members[groups] = np.arange(len(groups))
        return members, groups


@compiled
def _within(position: Array, edges: Array) -> Array:
    inside, count = np.empty(len(position), np.int64), 0
    for i in range(len(position)):
        found = False
        for k in range(len(edges)):
            found |= (edges[k, 0] <= position[i]) & (position[i] <= edges[k, 1])
        inside[count] = i
        count += found
    return inside[:count]
