"""Predictors in units that wild rows cannot set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.basis import Basis, correlation
from ..algebra.definite import Definite, floored
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..distributions.distribution import Distribution, weighted_quantile
from ..types import Array

WILD = 8.0
"""Robust deviations. Normal predictors are never so far out, and skewed ones seldom."""

_ROWS, _FEWEST = 2000, 5
_FAR = 4.0  # robust deviations


@dataclass(frozen=True)
class NumericColumns:
    """The median and the robust deviation of each stored column, the dense first.

    A dummy's deviation is infinite. Sparse columns are judged by their non-zero entries. ``model``
    has the model's places of the numeric ``dense`` columns. Only ``unbounded`` ones can be wild.
    """

    medians: Array
    deviations: Array
    dense: Array
    model: Array
    unbounded: Array

    @staticmethod
    def of(rows: Rows, splines: Array) -> NumericColumns:
        """``splines`` marks the model's columns that are those."""
        X, layout = rows.X, rows.X.coding.layout
        found = [_units(column, rows.w) for column in X.dense.T]
        places = np.arange(len(found)) if layout is None else layout.dense
        if X.entries is not None:
            found += [(0.0, np.inf)] * X.entries.shape[1]
            # Indicators and B-splines are at most one.
            wanted = np.unique(X.entries.indices[np.abs(X.entries.data) > 1])
            own = X.entries[:, wanted].tocsc()
            for k, start, end in zip(wanted, own.indptr, own.indptr[1:], strict=False):
                found[len(places) + k] = _units(own.data[start:end], rows.w[own.indices[start:end]])
        medians, deviations = np.array(found).T
        dense = np.flatnonzero(np.isfinite(deviations[: len(places)]))
        return NumericColumns(medians, deviations, dense, places[dense], ~splines[places[dense]])

    def standardised(self, X: Matrix) -> Array:
        """The numeric dense columns."""
        return (X.dense[:, self.dense] - self.medians[self.dense]) / self.deviations[self.dense]

    def distances(self, X: Matrix) -> Array:
        """Each row's greatest in any column, in robust deviations."""
        distances = np.abs(self.standardised(X))[:, self.unbounded].max(axis=1, initial=0)
        if X.entries is not None and np.isfinite(self.deviations[X.dense.shape[1] :]).any():
            own, columns = X.entries.copy(), X.dense.shape[1] + X.entries.indices
            own.data = np.abs(own.data - self.medians[columns]) / self.deviations[columns]
            own.data *= X.entries.data != 0
            distances = np.maximum(distances, own.max(axis=1).toarray().ravel())
        return distances


def closeness(distances: Array) -> Array:
    """One for ordinary rows, and falling so fast for far ones that they have no pull."""
    return (_FAR / np.maximum(distances, _FAR)) ** 4


def wild_limit(distances: Array, w: Array) -> float:
    """Many skewed columns can put most rows far out in one. At most half are called wild."""
    return WILD if w @ (distances > WILD) < 0.5 else float(weighted_quantile(distances, w, 0.5))


def _units(values: Array, w: Array) -> tuple[float, float]:
    """The median, and the others' median distance from it, as a normal standard deviation.

    In a column that is mostly one value, a code can outnumber the others. So distances beyond a
    wide gap are left out.
    """
    if not len(values) or ((values == values.min()) | (values == values.max())).all():
        return 0.0, np.inf
    few = slice(None, None, len(values) // _ROWS + 1)
    median = float(weighted_quantile(values[few], w[few], 0.5))
    others = np.flatnonzero(np.abs(values - median) > 1e-12 * abs(median))
    if not len(others):
        return 0.0, np.inf
    others = others[:: len(others) // _ROWS + 1]
    points = Distribution.of(np.abs(values[others] - median), w[others])
    typical, lower = points.median(), points.e[_FEWEST - 1 : -1]
    gaps = (points.e[_FEWEST:] / WILD > lower) & (lower < typical) & (lower > 1e-12)
    if gaps.any() and w @ (np.abs(values - median) > (edge := lower[gaps][-1])) < w.sum() / 2:
        typical = Distribution.of(points.e[points.e <= edge], points.w[points.e <= edge]).median()
    return median, typical / 0.6745


def basis_of(rows: Rows, w: Array, y_centre: float) -> tuple[Basis, Array]:
    """The one in which the rows are white under weights ``w``, and their standard deviations."""
    w = w / w.sum()
    centre = w @ rows.X
    covariance = rows.X.about(centre).gram(w)
    covariance[np.diag_indices(len(centre))] = np.maximum(covariance.diagonal(), 1e-300)
    matrix, deviations = correlation(covariance)
    root = Definite(floored(matrix, 1e-13)).inverse_root()
    return Basis(centre, y_centre, root / deviations[:, None]), deviations
