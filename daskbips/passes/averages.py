"""The pass that averages a design's columns with every row set to each level of one column."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.types import Array
from ..data.arms import Arms
from ..data.blocks import Reader
from ..data.columns.numbers import as_floats
from ..data.design import ColumnDesign, Design, absorbed_effects
from ..data.opening.source import Source
from ..data.piece import Piece
from ..running.requests import Steps, over_pieces


@dataclass(frozen=True)
class Totals:
    """Weighted sums over the usable rows, and counts of the others.

    ``columns`` has a row for the predictors as they are, and then one for each level. ``effects``
    are the absorbed ones. ``not_flags`` counts values other than 0 and 1 where those were needed.
    """

    weight: float
    columns: Array
    effects: float
    incomplete: int
    negative_weight: int
    not_flags: int
    count: int = 0


def totals_by_level(
    source: Source, design: Design, arms: Arms, skips_unknown: bool
) -> Steps[Totals | None]:
    per_piece = partial(_of_piece, Reader(design, target="none"), arms, skips_unknown)
    return over_pieces("compare", source, per_piece, _merge)


def _of_piece(reader: Reader, arms: Arms, skips_unknown: bool, piece: Piece) -> Totals:
    design, parts = reader.design, []
    for part in reader.split(piece):
        kept = np.ones(len(part), bool)
        if skips_unknown and not isinstance(design, ColumnDesign):
            each = (arms.assigned(part.X, k) for k in range(len(arms.levels)))
            kept = np.logical_and.reduce([design.knows(part.X), *map(design.knows, each)])
        for factor in design.absorbed:
            kept &= ~factor.was_dropped(part.X)
        parts.append(_of_slice(reader, arms, part if kept.all() else part[np.flatnonzero(kept)]))
    return _merge(parts)


def _of_slice(reader: Reader, arms: Arms, piece: Piece) -> Totals:
    design, rows = reader.design, reader.all_rows(piece)
    effects = np.broadcast_to(absorbed_effects(design, piece.X, rows.usable()), len(rows))
    usable = rows.usable() & np.isfinite(effects)
    counts = int((~usable & ~(rows.w <= 0)).sum()), int((rows.w < 0).sum())
    if not usable.any():
        return Totals(0.0, np.zeros((1 + len(arms.levels), len(design.names))), 0.0, *counts, 0)
    if not usable.all():
        rows, piece = rows[usable], piece[np.flatnonzero(usable)]
    columns, flags = np.tile(rows.w @ rows.X, (1 + len(arms.levels), 1)), np.empty(0)
    if isinstance(design, ColumnDesign):
        is_set = np.array(design.names) == arms.column
        flags, columns[1:, is_set] = rows.X @ is_set.astype(float), [[0.0], [rows.w.sum()]]
    else:
        flags = as_floats(piece.X[arms.column], arms.column) if arms.is_flag else flags
        columns[1:] = [
            rows.w @ design.matrix(arms.assigned(piece.X, k)) for k in range(len(arms.levels))
        ]
    not_flags = int(np.sum((flags != 0) & (flags != 1)))
    return Totals(
        float(rows.w.sum()), columns, float(rows.w @ effects[usable]), *counts, not_flags, len(rows)
    )


def _merge(parts: Sequence[Totals]) -> Totals:
    each = zip(*(vars(part).values() for part in parts), strict=True)
    sums: list[Any] = list(map(sum, each))
    return Totals(*sums)
