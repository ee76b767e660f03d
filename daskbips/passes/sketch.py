"""A round's pass: each block sketches its residuals, which gives the gradient over all pairs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ..core.algebra.gram import Gram
from ..core.algebra.rows import Rows, concatenate
from ..core.inference.bands import Bands
from ..core.inference.sketch_moments import ScoreTables
from ..core.ranks.sketch import Binning, Sketch
from ..data.blocks import Blocks
from .runner import Passes, found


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


def round_pass(passes: Passes, name: str, blocks: Blocks, request: RoundRequest) -> RoundSums:
    per_block, merge = partial(_round_block, request), partial(_merge, request.bands)
    return found(passes.over_rows(name, blocks, per_block, merge))


def sketch_pass(passes: Passes, name: str, blocks: Blocks, binning: Binning) -> Sketch:
    return round_pass(passes, name, blocks, RoundRequest(binning)).sketch


def _round_block(request: RoundRequest, rows: Rows) -> RoundSums:
    binning, tables, bands = request.binning, request.tables, request.bands
    position, sketch = binning.place(rows)
    X = rows.X.about(binning.centre)
    return RoundSums(
        sketch,
        [] if tables is None else X.stored_grams(tables.row_weights(position, rows.w)),
        # The floor keeps a node from emptying where every squared weight underflows.
        binning.sketch(rows.reweighted(rows.w**2 + 1e-300)) if request.squares else None,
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
