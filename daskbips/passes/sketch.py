"""A round of a rank fit: each block sketches its residuals, for the gradient over all pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..core.algebra.gram import Gram
from ..core.algebra.rows import Rows, concatenate
from ..core.distributions.sketch import Binning, Sketch
from ..core.ranks.score_tables import ScoreTables
from ..core.rounds.bands import Bands
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows


@dataclass(frozen=True)
class RoundRequest:
    """What blocks return with their sketch.

    With ``tables``, the Gram matrices that the moments need. With ``squares``, a second sketch
    under the squared weights. With ``bands``, their rows there.
    """

    binning: Binning
    tables: ScoreTables | None = None
    squares: bool = False
    bands: Bands | None = None


@dataclass(frozen=True)
class RoundSums:
    sketch: Sketch
    grams: list[Gram]
    squared: Sketch | None
    held: Rows | None


def round_pass(name: str, blocks: Blocks, request: RoundRequest) -> Steps[RoundSums]:
    per_block, merge = partial(_round_block, request), partial(_merge, request.bands)
    return over_rows(name, blocks, per_block, merge)


def sketch_pass(name: str, blocks: Blocks, binning: Binning) -> Steps[Sketch]:
    return (yield from round_pass(name, blocks, RoundRequest(binning))).sketch


def _round_block(request: RoundRequest, rows: Rows) -> RoundSums:
    binning, tables, bands = request.binning, request.tables, request.bands
    position, sketch = binning.place(rows)
    X = rows.X.about(binning.centre)
    return RoundSums(
        sketch,
        [] if tables is None else X.stored_grams(tables.row_weights(position, rows)),
        # The floor keeps a node from emptying where every squared weight underflows.
        binning.sketch(rows.reweighted(rows.per_copy(rows.w**2) + 1e-300))
        if request.squares
        else None,
        None if bands is None else bands.rows_within(rows, position),
    )


def _merge(bands: Bands | None, parts: Sequence[RoundSums]) -> RoundSums:
    squared = [part.squared for part in parts if part.squared is not None]
    held = [part.held for part in parts if part.held is not None]
    return RoundSums(
        Sketch.merge([part.sketch for part in parts]),
        [Gram.total(grams) for grams in zip(*(part.grams for part in parts), strict=True)],
        Sketch.merge(squared) if squared else None,
        bands.distinct(concatenate(held)) if bands and len(held) == len(parts) else None,
    )
