"""Rows and their sums in other stored columns, as when a block's levels take their place in all."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..types import Array
from .coding import Coding
from .column_sums import ColumnSums, ResponseSums
from .entries import as_array
from .gram import Gram
from .matrix import Matrix
from .rows import Rows


@dataclass(frozen=True, eq=False)
class Recoding:
    """The sparse columns times ``to_entries`` are the new ones, and times ``to_dense`` some dense.

    Those follow the old dense columns, and all are then put in this ``order``.
    """

    to_entries: sparse.csr_array
    to_dense: sparse.csr_array
    order: Array
    coding: Coding

    def rows(self, rows: Rows) -> Rows:
        X, width = rows.X, self.to_entries.shape[1]
        assert X.entries is not None
        dense = np.hstack([X.dense, (X.entries @ self.to_dense).toarray()]).take(self.order, axis=1)
        if len(self.to_entries.indices) == X.entries.shape[1]:  # each column only moves
            own = X.entries.data, self.to_entries.indices.take(X.entries.indices), X.entries.indptr
            entries = sparse.csr_array(own, (len(X), width))
        else:
            entries = X.entries @ self.to_entries if width else None
        return replace(rows, X=Matrix(dense, entries, self.coding))

    def sums(self, sums: ColumnSums) -> ColumnSums:
        gram, made, moved = sums.gram, self.to_dense, self.to_entries
        half = sparse.csr_array(gram.half)
        with_made, across = (half + half.T) @ made, made.T @ gram.side
        corner = np.block([[gram.corner, across.T], [across, as_array(made.T @ with_made)]])
        side = moved.T @ np.hstack([gram.side, as_array(with_made)])
        half = sparse.csr_array(moved.T @ half @ moved) if moved.shape[1] else np.empty((0, 0))
        about_means = Gram(corner, side, half).shifted(np.append(0 * sums.mean, across[:, 0]))
        order = np.append(0, 1 + self.order)
        return ColumnSums(
            np.append(sums.mean, across[:, 0])[self.order],
            Gram(about_means.corner[np.ix_(order, order)], about_means.side[:, order], half),
        )

    def response(self, sums: ResponseSums) -> ResponseSums:
        dense, entries = np.split(sums.covariances, [-self.to_entries.shape[0]])
        dense = np.append(dense, entries @ self.to_dense)[self.order]
        return replace(sums, covariances=np.append(dense, entries @ self.to_entries))
