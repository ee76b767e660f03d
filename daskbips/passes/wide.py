"""The passes of a fit to working sets. None makes anything of the columns' number squared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain

import numpy as np
from scipy import sparse

from ..core.algebra.matrix import Matrix
from ..core.algebra.rows import Rows, concatenate
from ..core.algebra.wide import ColumnMoments, some_columns
from ..core.distributions.sketch import Grid, Sketch
from ..core.types import Array, Sums
from ..data.blocks import Blocks
from ..data.design import check_dense_width
from ..running.requests import Steps, over_any_rows, over_rows
from .folds import Folds
from .survey import Faults


@dataclass(frozen=True)
class WideSurvey:
    """Of the usable rows: their ``count``, their ``copies``, and the ``cells`` that they take."""

    faults: Faults
    count: int
    copies: int
    weight_norm: float
    cells: float
    moments: ColumnMoments | None

    @property
    def effective_size(self) -> float:
        assert self.moments is not None
        return (self.moments.weight / self.weight_norm) ** 2


def wide_survey(blocks: Blocks) -> Steps[WideSurvey | None]:
    return over_any_rows("survey", blocks, _survey_block, _merge_surveys)


def _survey_block(rows: Rows) -> WideSurvey:
    check_dense_width(rows.X.dense.shape[1])
    faults, moments = Faults(np.zeros(rows.X.shape[1] + 3, np.int32)), None
    if np.isfinite(rows.y).all() and (rows.w > 0).all() and rows.has_clusters().all():
        moments = ColumnMoments.of(rows.X, rows.w)
    # One NaN or infinity makes the sums NaN too, so only then is the block searched for them.
    if moments is None or not np.isfinite(moments.mean).all():
        faults, is_usable = Faults.of(rows)
        rows = rows[is_usable]
        moments = ColumnMoments.of(rows.X, rows.w) if len(rows) else None
    unit = rows.w.max(initial=1e-300)
    norm = unit * np.sqrt(rows.per_copy((rows.w / unit) ** 2).sum())
    cells = len(rows) * (rows.X.cells_per_row + 2)
    return WideSurvey(faults, len(rows), rows.count, float(norm), cells, moments)


def _merge_surveys(parts: Sequence[WideSurvey]) -> WideSurvey:
    moments = [part.moments for part in parts if part.moments is not None]
    return WideSurvey(
        Faults.merge([part.faults for part in parts]),
        sum(part.count for part in parts),
        sum(part.copies for part in parts),
        float(np.hypot.reduce([part.weight_norm for part in parts])),
        sum(part.cells for part in parts),
        ColumnMoments.merge(moments) if moments else None,
    )


def each_blocks_rows(blocks: Blocks) -> Steps[list[Rows]]:
    """They may share memory with the user's arrays."""
    return over_rows("gather", blocks, _listed, _joined)


def _listed(rows: Rows) -> list[Rows]:
    return [rows]


def _joined(parts: Sequence[list[Rows]]) -> list[Rows]:
    return list(chain.from_iterable(parts))


@dataclass(frozen=True)
class Taken:
    """Some columns ``X`` of all rows, as `some_columns` gives them, and each row's fold.

    ``rows`` has the rest of each row, without any predictors.
    """

    X: Sums
    rows: Rows
    folds: Array


def take_columns(blocks: Blocks, which: Array, folds: Folds) -> Steps[Taken]:
    return over_rows("columns", blocks, partial(_take, which, folds), _merge_taken, folds.seed)


def _take(which: Array, folds: Folds, rows: Rows, rng: np.random.Generator) -> Taken:
    X = some_columns(rows.X, which) if len(which) else np.empty((len(rows), 0))
    rest = Rows(Matrix(np.empty((len(rows), 0))), rows.y, rows.w, copies=rows.copies)
    return Taken(X, rest, folds.of(rows, rng))


def _merge_taken(parts: Sequence[Taken]) -> Taken:
    each = [part.X for part in parts]
    is_sparse = any(map(sparse.issparse, each))
    X = (
        sparse.vstack(list(map(sparse.csr_array, each)), "csr")
        if is_sparse
        else np.concatenate(each)
    )
    rows = concatenate([part.rows for part in parts])
    return Taken(X, rows, np.concatenate([part.folds for part in parts]))


def kurtoses(blocks: Blocks, centre: Array) -> Steps[Array]:
    """Each column's, or NaN for a constant. Dense ones are summed about the ``centre``."""
    sums = yield from over_rows(
        "kurtosis", blocks, partial(_power_sums, centre), partial(reduce, np.add)
    )
    _, mean, second, third, fourth = sums / sums[0]
    with np.errstate(all="ignore"):
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        return central / (second - mean**2) ** 2


@np.errstate(all="ignore")
def _power_sums(centre: Array, rows: Rows) -> Array:
    X = some_columns(rows.X, np.arange(len(centre)))
    X = X if sparse.issparse(X) else X - centre
    sums, power = [np.full(len(centre), rows.w.sum()), rows.w @ X], X
    for _ in range(3):
        power = power * X
        sums.append(rows.w @ power)
    return np.array(sums)


@dataclass(frozen=True)
class Residuals:
    """``y - centre`` less some ``columns`` times their ``slopes``."""

    columns: Array
    slopes: Array
    centre: float

    def of(self, y: Array, X: Sums, among: Array) -> Array:
        """``X`` has the columns ``among``, which ascend."""
        slopes = np.zeros(len(among))
        slopes[np.searchsorted(among, self.columns)] = self.slopes
        return y - self.centre - X @ slopes


@dataclass(frozen=True)
class Scoring:
    """A fit's ``scores`` at ascending ``points`` of its residuals. It did not see the ``fold``."""

    residuals: Residuals
    points: Array
    scores: Array
    fold: int | None = None

    def of(self, y: Array, X: Sums, among: Array) -> Array:
        return np.interp(self.residuals.of(y, X, among), self.points, self.scores)


def residual_histogram(blocks: Blocks, residuals: Residuals, grid: Grid) -> Steps[Sketch]:
    return over_rows("residuals", blocks, partial(_histogram, residuals, grid), Sketch.merge)


def _histogram(residuals: Residuals, grid: Grid, rows: Rows) -> Sketch:
    e = residuals.of(rows.y, some_columns(rows.X, residuals.columns), residuals.columns)
    return grid.histogram(e, rows.w)[1]


def score_sums(blocks: Blocks, scorings: Sequence[Scoring], folds: Folds) -> Steps[Array]:
    """A row for each fit: ``Σ w``, ``Σ w s``, and ``Σ w s x`` for every column."""
    among = np.unique(np.concatenate([own.residuals.columns for own in scorings]))
    per_block = partial(_score_sums, scorings, among, folds)
    return over_rows("gradient", blocks, per_block, partial(reduce, np.add), folds.seed)


def _score_sums(
    scorings: Sequence[Scoring], among: Array, folds: Folds, rows: Rows, rng: np.random.Generator
) -> Array:
    X = some_columns(rows.X, among) if len(among) else np.empty((len(rows), 0))
    own_folds = folds.of(rows, rng)
    weights = np.array([rows.w * (own_folds != own.fold) for own in scorings])
    scores = weights * [own.of(rows.y, X, among) for own in scorings]
    products = (scores[0] @ rows.X)[None] if len(scores) == 1 else scores @ rows.X
    return np.column_stack([weights.sum(axis=1), scores.sum(axis=1), products])
