"""Weighted quantiles of every column at once, and the value that most of a column has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..types import Array


@dataclass(frozen=True)
class SortedColumns:
    """Each column's ascending ``values``, and their weights ``w``."""

    values: Array
    w: Array

    @staticmethod
    def of(X: Array, w: Array) -> SortedColumns:
        order = np.argsort(X, axis=0)
        return SortedColumns(np.take_along_axis(X, order, axis=0), w[order])

    def quantiles(self, *levels: float) -> Array:
        """A row for each level. A column without weight gives its least value."""
        cumulative = np.cumsum(self.w, axis=0)
        places = [np.argmax(cumulative >= level * cumulative[-1], axis=0) for level in levels]
        return np.take_along_axis(self.values, np.array(places), axis=0)

    def commonest(self) -> tuple[Array, Array]:
        """The value with the most weight and its share, if that is over a quarter."""
        candidates = self.quantiles(0.25, 0.5, 0.75)
        shares = np.array([np.sum(self.w * (self.values == row), axis=0) for row in candidates])
        best = shares.argmax(axis=0)[None]
        return np.take_along_axis(candidates, best, 0)[0], shares.max(axis=0) / self.w.sum(axis=0)

    def without(self, values: Array) -> SortedColumns:
        """With no weight on each column's entry of ``values``."""
        return SortedColumns(self.values, self.w * (self.values != values))


def typical_distances(X: Array, w: Array, values: Array) -> Array:
    """Each column's median distance from its entry of ``values``, over the rows that differ."""
    return SortedColumns.of(np.abs(X - values), w).without(np.zeros(len(values))).quantiles(0.5)[0]
