"""A round of quantile regression: the sums of all rows' scores, and the rows near the fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.algebra.gram import Gram
from ..core.algebra.rows import Rows, concatenate
from ..core.compiled import compiled
from ..core.distributions.sketch import Grid, Sketch
from ..core.losses.candidate import Candidate
from ..core.losses.check import CheckLoss, check_scores, check_values
from ..core.quantiles.band import Band
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows

_STREAM = 0xBA9D


@dataclass(frozen=True)
class BandRequest:
    """Responses, about the candidate's centre, are binned on the ``grid``."""

    candidate: Candidate
    band: Band
    grid: Grid
    with_meat: bool


@dataclass(frozen=True)
class BandSums:
    """Weighted sums; the ``loss`` is without smoothing.

    ``products`` is ``Σ w ρ' x``, and the ``meat`` is under ``(w ρ')²``. The band's ``rows`` hold
    their residuals, and were kept with these ``chances``.
    """

    weight: float
    loss: float
    scores: float
    squared_scores: float
    products: Array
    meat: Gram | None
    responses: Sketch
    rows: Rows
    chances: Array


def band_pass(
    name: str, blocks: Blocks, request: BandRequest, seed: Sequence[int]
) -> Steps[BandSums]:
    per_block = partial(_band_sums, request)
    return over_rows(name, blocks.unlabelled(), per_block, _merge, seed=(_STREAM, *seed))


def _band_sums(request: BandRequest, rows: Rows, rng: np.random.Generator) -> BandSums:
    candidate, band, loss = request.candidate, request.band, request.candidate.loss
    assert isinstance(loss, CheckLoss)
    X, e = candidate.predictors(rows), candidate.residuals(rows)
    weighted, (weight, value, total, squares) = _scores(e, rows.w, loss.quantile, loss.bandwidth)
    meat = X.stored_grams(rows.per_copy(weighted**2)[None])[0] if request.with_meat else None
    responses = request.grid.histogram(rows.y - candidate.y_centre, rows.w)[1]
    places, distances = band.members(X, e)
    chances = band.chances(distances, rows.w[places])
    kept = rng.random(len(places)) < chances
    near = replace(rows, y=e, clusters=None)[places[kept]]
    products = X.stored_total(weighted)
    return BandSums(weight, value, total, squares, products, meat, responses, near, chances[kept])


@compiled
def _scores(e: Array, w: Array, quantile: float, bandwidth: float) -> tuple[Array, Array]:
    weighted, weight, loss, total, squares = np.empty(len(e)), 0.0, 0.0, 0.0, 0.0
    for i in range(len(e)):
        score = check_scores(e[i], quantile, 1 / bandwidth)
        weighted[i] = w[i] * score
        weight, loss = weight + w[i], loss + w[i] * check_values(e[i], quantile, 0.0)
        total, squares = total + weighted[i], squares + weighted[i] * score
    return weighted, np.array([weight, loss, total, squares])


def _merge(parts: Sequence[BandSums]) -> BandSums:
    meats = [part.meat for part in parts if part.meat is not None]
    return BandSums(
        sum(part.weight for part in parts),
        sum(part.loss for part in parts),
        sum(part.scores for part in parts),
        sum(part.squared_scores for part in parts),
        np.sum([part.products for part in parts], axis=0),
        Gram.total(meats) if meats else None,
        Sketch.merge([part.responses for part in parts]),
        concatenate([part.rows for part in parts]),
        np.concatenate([part.chances for part in parts]),
    )
