"""A round of a loss on single rows: its gradient, Hessian and meat are sums over rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.algebra.coding import Coding
from ..core.algebra.gram import Gram
from ..core.algebra.rows import Rows
from ..core.distributions.sketch import Grid, Sketch
from ..core.losses.candidate import Candidate
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows

_ROWS_AT_ONCE = 2**15  # the vectors of so many stay in the cache


@dataclass(frozen=True)
class RowSumsRequest:
    """Residuals are binned on the ``grid``. Each Gram matrix costs more than all the rest."""

    candidate: Candidate
    grid: Grid
    with_hessian: bool
    with_meat: bool


class Totals(NamedTuple):
    """Weighted sums. ``null_loss`` is the loss without the slopes."""

    weight: float
    loss: float
    null_loss: float
    scores: float
    squared_scores: float
    curvatures: float


@dataclass(frozen=True)
class RowSums:
    """``products`` is ``Σ w ρ' x``; ``grams`` are under ``w ρ''`` and ``(w ρ')²``, if asked."""

    totals: Totals
    products: Array
    grams: list[Gram]
    histogram: Sketch

    def gradient(self, coding: Coding, count: int) -> Array:
        """That of the mean loss over so many rows, in the coordinates of the ``coding``."""
        return -coding.bordered_sums(self.products, self.totals.scores) / count


def row_sums_pass(name: str, blocks: Blocks, request: RowSumsRequest) -> Steps[RowSums]:
    return over_rows(name, blocks, partial(row_sums, request), _merge)


@np.errstate(over="ignore", invalid="ignore")
def row_sums(request: RowSumsRequest, rows: Rows) -> RowSums:
    candidate, loss = request.candidate, request.candidate.loss
    X, e = candidate.predictors(rows), candidate.residuals(rows)
    weighted, totals = np.empty(len(rows)), np.zeros(len(Totals._fields))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        w, scores = rows.w[part], loss.scores(e[part])
        own = np.multiply(w, scores, out=weighted[part])
        null = rows.y[part] - candidate.y_centre - candidate.location
        losses = w @ loss.values(e[part]), w @ loss.values(null)
        totals += w.sum(), *losses, own.sum(), own @ scores, w @ loss.curvatures(e[part])
    weights = [rows.w * loss.curvatures(e)] if request.with_hessian else []
    weights += [rows.per_copy(weighted**2)] if request.with_meat else []
    grams = X.stored_grams(np.array(weights)) if weights else []
    histogram = request.grid.histogram(e, rows.w)[1]
    return RowSums(Totals(*totals), X.stored_total(weighted), grams, histogram)


@np.errstate(over="ignore", invalid="ignore")
def _merge(parts: Sequence[RowSums]) -> RowSums:
    return RowSums(
        Totals(*np.sum([part.totals for part in parts], axis=0)),
        np.sum([part.products for part in parts], axis=0),
        [Gram.total(grams) for grams in zip(*(part.grams for part in parts), strict=True)],
        Sketch.merge([part.histogram for part in parts]),
    )
