"""Bringing rows to the coordinator: all of a small data set, or one block."""

from dataclasses import replace

import numpy as np

from ..core.algebra.rows import Rows, concatenate
from ..data.blocks import Blocks
from .draw import Draw
from .runner import Passes, changed_data, found
from .survey import Survey


def take_all(passes: Passes, blocks: Blocks, survey: Survey) -> Draw:
    rows = survey.pilot
    if len(rows) < survey.count:
        rows = found(passes.over_rows("gather", blocks, _copy, concatenate))
    if len(rows) != survey.count:
        raise changed_data()
    return Draw(rows, np.ones(len(rows)), None)


def first_block(passes: Passes, blocks: Blocks) -> Rows:
    whole = blocks.source
    source = replace(whole, pieces=whole.pieces.blocks[:1], in_memory=whole.in_memory[:1])
    rows = passes.over_rows("gather", replace(blocks, source=source), _copy, concatenate)
    if rows is None:
        raise ValueError("The first block has no usable rows. Repartition the data.")
    return rows


def _copy(rows: Rows) -> Rows:
    """A model keeps these rows, and must not share memory with the user's arrays."""
    return concatenate([rows])
