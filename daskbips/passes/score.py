"""The pass that measures the share of a loss that a linear model removes: R², or D²."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol, Self

import numpy as np

from ..core.algebra.rows import Rows
from ..core.distributions.distribution import Distribution
from ..core.distributions.histogram import Histogram
from ..core.losses.check import CheckLoss
from ..core.types import Array
from ..data.blocks import Blocks, Reader
from ..data.design import absorbed_effects
from ..data.piece import Piece
from ..running.requests import Steps, over_pieces


class Losses(Protocol):
    """Weighted sums: the loss of the ``residual``s, and the ``total`` about the best constant."""

    @property
    def residual(self) -> float: ...

    @property
    def total(self) -> float: ...

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self: ...


Measure = Callable[[Array, Array, Array], Losses]
"""From some rows' responses, residuals and weights."""


@dataclass(frozen=True)
class Squares:
    weight: float
    mean: float
    total: float
    residual: float

    @staticmethod
    def of(y: Array, e: Array, w: Array) -> Squares:
        mean = y[0] + np.average(y - y[0], weights=w)
        return Squares(w.sum(), mean, w @ (y - mean) ** 2, float(w @ e**2))

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        weights, means = np.array([(part.weight, part.mean) for part in parts]).T
        anchor = means[weights.argmax()]
        mean = anchor + np.average(means - anchor, weights=weights)
        total = sum(part.total for part in parts) + weights @ (means - mean) ** 2
        return cls(weights.sum(), mean, total, sum(part.residual for part in parts))


@dataclass(frozen=True)
class Pinballs:
    """The best constant is a quantile of all ``responses``, so their distribution is kept."""

    loss: CheckLoss
    responses: Histogram
    residual: float

    @staticmethod
    def of(loss: CheckLoss, y: Array, e: Array, w: Array) -> Pinballs:
        return Pinballs(loss, Histogram.of(y, w), float(w @ loss.values(e)))

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        responses = Histogram.merge([part.responses for part in parts])
        return cls(parts[0].loss, responses, sum(part.residual for part in parts))

    @property
    def total(self) -> float:
        y, w = self.responses.means, self.responses.count
        return float(w.sum() * self.loss.about_best_constant(Distribution(y, w / w.sum())))


@dataclass(frozen=True)
class Measured:
    """The ``losses`` of the usable rows, if there are any, and counts of the others."""

    losses: Losses | None = None
    incomplete: int = 0
    negative_weight: int = 0

    @property
    def explained(self) -> float:
        assert self.losses is not None
        residual, total = self.losses.residual, self.losses.total
        # scikit-learn's convention for a constant response
        return float(residual == 0 if total == 0 else 1 - residual / total)


def measured(
    blocks: Blocks, measure: Measure, intercept: float, slopes: Array, skips_unknown: bool
) -> Steps[Measured | None]:
    per_piece = partial(_score_piece, blocks.reader, measure, intercept, slopes, skips_unknown)
    return over_pieces("score", blocks.source, per_piece, _merge)


def _score_piece(
    reader: Reader,
    measure: Measure,
    intercept: float,
    slopes: Array,
    skips_unknown: bool,
    piece: Piece,
) -> Measured:
    parts = []
    for part in reader.split(piece):
        kept = reader.design.knows(part.X) if skips_unknown else np.ones(len(part), bool)
        for factor in reader.design.absorbed:
            kept &= ~factor.was_dropped(part.X)
        if len(part := part if kept.all() else part[np.flatnonzero(kept)]):
            rows = reader.all_rows(part)
            offsets = intercept + absorbed_effects(reader.design, part.X, rows.usable())
            parts.append(_score_block(measure, np.broadcast_to(offsets, len(rows)), slopes, rows))
    return _merge(parts)


def _score_block(measure: Measure, offsets: Array, slopes: Array, rows: Rows) -> Measured:
    usable = rows.usable() & np.isfinite(offsets)
    counts = int((~usable & ~(rows.w <= 0)).sum()), int((rows.w < 0).sum())
    if not usable.any():
        return Measured(None, *counts)
    rows = rows if usable.all() else rows[usable]
    e = rows.y - offsets[usable] - rows.X @ slopes
    return Measured(measure(rows.y, e, rows.w), *counts)


def _merge(parts: Sequence[Measured]) -> Measured:
    losses = [part.losses for part in parts if part.losses is not None]
    return Measured(
        losses[0].merge(losses) if losses else None,
        sum(part.incomplete for part in parts),
        sum(part.negative_weight for part in parts),
    )
