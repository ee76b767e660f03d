"""The pass that gives the gradient over all pairs: each block sketches its residuals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ..core.algebra.gram import Gram
from ..core.algebra.rows import Rows
from ..core.inference.sketch_moments import ScoreSums, ScoreTables
from ..core.ranks.sketch import Binning, Sketch
from ..data.blocks import Blocks
from .runner import Passes, found


def sketch_pass(passes: Passes, name: str, blocks: Blocks, binning: Binning) -> Sketch:
    return found(passes.over_rows(name, blocks, binning.sketch, Sketch.merge))


def variance_pass(
    passes: Passes, name: str, blocks: Blocks, binning: Binning, tables: ScoreTables
) -> tuple[Sketch, ScoreSums]:
    """A sketch, and the sums over rows that the Hessian and the covariance need besides."""
    per_block = partial(_variance_block, binning, tables, blocks.weighted)
    sketch, grams, squared = found(passes.over_rows(name, blocks, per_block, _merge))
    return sketch, ScoreSums(grams, squared or sketch)


_Sums = tuple[Sketch, list[Gram], Sketch | None]


def _variance_block(binning: Binning, tables: ScoreTables, weighted: bool, rows: Rows) -> _Sums:
    position, sketch = binning.place(rows)
    grams = rows.X.about(binning.centre).stored_grams(tables.row_weights(position, rows.w))
    # The floor keeps the sketch from emptying where every squared weight underflows.
    return sketch, grams, binning.sketch(rows.reweighted(rows.w**2 + 1e-300)) if weighted else None


def _merge(parts: Sequence[_Sums]) -> _Sums:
    sketches, grams, squared = zip(*parts, strict=True)
    return (
        Sketch.merge(sketches),
        [*map(Gram.total, zip(*grams, strict=True))],
        squared[0] and Sketch.merge(squared),
    )
