"""Two signs that a few rows, through their predictors, decide a slope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..algebra.column_quantiles import SortedColumns, typical_distances
from ..algebra.definite import Definite, floored
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..types import Array
from .deviations import SURE, Deviations
from .leverage import RowScores

# Far is five ranges from 10% to 90% outside that range. A code for missing can take up more than a
# tenth of the rows, so forty ranges between the quartiles count too.
_LEVELS, _RANGES = (0.1, 0.25, 0.9, 0.75), np.array([[5], [40]])
_MOSTLY, _DISTANCES = 0.4, 100
_MANY_VALUES = 12
_MOST_IN_CLUMP = 0.25
_ROWS_FOR_FENCES = 2000


@dataclass(frozen=True)
class FarRows:
    """The positions of the ``rows`` whose ``values`` in a stored ``column`` are far out."""

    column: int
    rows: Array
    values: Array


def far_rows(X: Matrix, w: Array) -> list[FarRows]:
    """For each stored column that has any. In one that is mostly one value, the others count."""
    few = np.flatnonzero(np.random.default_rng(0).random(len(w)) < _ROWS_FOR_FENCES / len(w))
    low, high = _fences(X.dense[few], w[few])
    if (rare := low == high).any():  # none of its other values is among the few
        low[rare], high[rare] = _fences(X.dense[:, rare], w)
    outside = (X.dense < low) | (X.dense > high)
    outside[:, low == high] = False
    for j in np.flatnonzero(~outside.any(axis=0)).tolist():
        outside[:, j] = _beyond_gap(X.dense[:, j], w, few)
    found = []
    for j in np.flatnonzero(outside.any(axis=0)).tolist():
        rows = np.flatnonzero(outside[:, j])
        found.append(FarRows(j, rows, X.dense[rows, j]))
    return found + ([] if X.entries is None else _far_entries(X.entries, w, X.dense.shape[1]))


@np.errstate(all="ignore")
def _beyond_gap(column: Array, w: Array, few: Array) -> Array | bool:
    """A clump, such as a code makes, need not be so far out. A ``few`` rows show where it is."""
    values = column[few]
    found, chance = (deviations := Deviations.of(values, w[few], 0.0)).detached(w[few])
    if chance >= SURE or deviations.scale <= 1e-300 or found.mean() > _MOST_IN_CLUMP:
        return False
    low, high = values[~found].min(), values[~found].max()
    below = values[found & (values < low)].max(initial=-np.inf)
    above = values[found & (values > high)].min(initial=np.inf)
    return (column <= below) | (column >= above)


def _far_entries(entries: sparse.csr_array, w: Array, first: int) -> list[FarRows]:
    """Indicators and B-splines are at most one, so only columns that exceed that are searched."""
    wanted, found = np.unique(entries.indices[np.abs(entries.data) > 1]), []
    columns = entries[:, wanted].tocsc() if len(wanted) else None
    for k, j in enumerate(wanted.tolist()):
        assert columns is not None
        span = slice(*columns.indptr[k : k + 2])
        rows, values = columns.indices[span], columns.data[span]
        low, high = _fences(values[:, None], w[rows], np.zeros(1))
        if (outside := (values < low) | (values > high)).any():
            found.append(FarRows(first + j, rows[outside], values[outside]))
    return found


@np.errstate(over="ignore")
def _fences(X: Array, w: Array, common: Array | None = None) -> tuple[Array, Array]:
    """A column's ``common`` value is left out of its quantiles, and lies inside its ranges."""
    columns = SortedColumns.of(X, w)
    common = _common_values(columns) if common is None else common
    quantiles = columns.without(common).quantiles(*_LEVELS)
    low, high = np.fmin(quantiles[:2], common), np.fmax(quantiles[2:], common)
    margin = _RANGES * (high - low)
    low, high = np.max(low - margin, axis=0), np.min(high + margin, axis=0)
    if (has := ~np.isnan(common)).any():  # a code can be nearly half of such a column's other rows
        margin = _DISTANCES * typical_distances(X[:, has], w, common[has])
        low[has] = np.maximum(low[has], common[has] - margin)
        high[has] = np.minimum(high[has], common[has] + margin)
    return low, high


def _common_values(columns: SortedColumns) -> Array:
    values, shares = columns.commonest()
    return np.where(shares > _MOSTLY, values, np.nan)


def is_extreme(values: Array, w: Array, row: int) -> bool:
    """Whether a row's value is beyond Tukey's outer fences, in a column of many values."""
    column = SortedColumns.of(values[:, None], w)
    if np.count_nonzero(np.diff(column.values[:, 0])) < _MANY_VALUES:
        return False
    low, high = column.without(_common_values(column)).quantiles(0.25, 0.75)[:, 0]
    return not low - 3 * (high - low) <= values[row] <= high + 3 * (high - low)


@dataclass(frozen=True)
class Moves:
    """How some slopes ``change`` without the far rows, and the standard ``errors`` of that.

    ``shares`` are the far rows' of the curvature behind each slope.
    """

    change: Array
    errors: Array
    shares: Array


@np.errstate(all="ignore")
def moves_without(rows: Rows, far: Array, own: RowScores, columns: Array) -> Moves:
    """For these ``columns``' slopes.

    The change is the difference of two Newton steps, with the ``far`` rows and without, so that a
    penalty's shrinkage mostly cancels. ``rows`` are in the user's coordinates.
    """
    w = np.where(far, 0.0, rows.w)
    X, curvatures = rows.X.about((w @ rows.X) / w.sum()), rows.w * own.curvatures
    pulls = rows.w * (own.scores - (w @ own.scores) / w.sum())
    hessian, outer = X.gram(curvatures * ~far), X[np.flatnonzero(far)]
    gradient = (pulls * ~far) @ X
    whole = hessian + outer.gram(curvatures[far])
    units = np.eye(len(hessian))[:, columns]
    with_far, without = _solve(whole, units), _solve(hessian, units)
    change = gradient @ without - (gradient + pulls[far] @ outer) @ with_far
    errors = np.linalg.norm((X @ without)[~far] * pulls[~far, None], axis=0)
    # A row that is far out in two columns takes over their sum, and neither slope alone.
    left = with_far[columns].diagonal() / without[columns].diagonal()
    return Moves(
        change, errors, 1 - np.fmin(left, (hessian.diagonal() / whole.diagonal())[columns])
    )


def _solve(matrix: Array, vectors: Array) -> Array:
    units = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))[:, None]
    scaled = np.nan_to_num(matrix / units / units.T, posinf=0, neginf=0)
    return Definite(floored(scaled, 1e-10)).solve(vectors / units) / units


def large_shares(
    X: Matrix, squares: Array, curvatures: Array, bread: Array, slopes: Array, least: float
) -> tuple[Array, Array]:
    """The rows that may hold over ``least`` of the curvature behind some slope, and their shares.

    ``squares`` bound the rows' squared lengths, ``curvatures`` are their weighted ones ``c``, and a
    slope is a row of ``slopes`` times the working coefficients. The share is
    ``c (H⁻¹ z)_j² / H⁻¹_jj``, with ``z`` centred under ``c``.
    """
    directions = bread @ slopes.T
    directions /= np.sqrt(np.sum(slopes.T * directions, axis=0))
    centre = curvatures @ X / curvatures.sum()
    lengths = (np.sqrt(squares) + np.linalg.norm(centre)) * np.linalg.norm(directions, axis=0).max()
    rows = np.flatnonzero(curvatures * lengths**2 > least)
    return rows, curvatures[rows, None] * (X[rows] @ directions - centre @ directions) ** 2
