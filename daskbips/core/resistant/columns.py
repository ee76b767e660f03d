"""Predictors in units that wild rows cannot set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.basis import Basis, correlation
from ..algebra.column_quantiles import SortedColumns, typical_distances
from ..algebra.definite import Definite, floored
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..types import Array

_ROWS = 2000
_FAR, _WILD = 4.0, 8.0  # robust deviations


@dataclass(frozen=True)
class NumericColumns:
    """The ``stored`` dense columns that are no dummies, and their places in the ``model``."""

    stored: Array
    model: Array
    medians: Array
    deviations: Array

    @staticmethod
    def of(rows: Rows) -> NumericColumns:
        few = slice(None, None, len(rows) // _ROWS + 1)
        X, w, layout = rows.X.dense[few], rows.w[few], rows.X.coding.layout
        stored = np.flatnonzero(~((X.min(axis=0) == X) | (X.max(axis=0) == X)).all(axis=0))
        medians = SortedColumns.of(X[:, stored], w).quantiles(0.5)[0]
        deviations = typical_distances(X[:, stored], w, medians) / 0.6745
        model = stored if layout is None else layout.dense[stored]
        return NumericColumns(stored, model, medians, deviations)

    def standardised(self, X: Matrix) -> Array:
        return (X.dense[:, self.stored] - self.medians) / self.deviations

    def closeness(self, X: Matrix) -> Array:
        """One for ordinary rows, and falling so fast for far ones that they have no pull."""
        return (_FAR / np.maximum(self._distances(X), _FAR)) ** 4

    def are_wild(self, X: Matrix) -> Array:
        return self._distances(X) > _WILD

    def _distances(self, X: Matrix) -> Array:
        return np.abs(self.standardised(X)).max(axis=1, initial=0)


def basis_of(rows: Rows, w: Array, y_centre: float) -> tuple[Basis, Array]:
    """The one in which the rows are white under weights ``w``, and their standard deviations."""
    w = w / w.sum()
    centre = w @ rows.X
    covariance = rows.X.about(centre).gram(w)
    covariance[np.diag_indices(len(centre))] = np.maximum(covariance.diagonal(), 1e-300)
    matrix, deviations = correlation(covariance)
    root = Definite(floored(matrix, 1e-13)).inverse_root()
    return Basis(centre, y_centre, root / deviations[:, None]), deviations
