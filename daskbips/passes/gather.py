"""Bringing rows to the coordinator: all of a small data set, or one block."""

from dataclasses import replace

import numpy as np

from ..core.algebra.rows import Rows, concatenate
from ..data.blocks import Blocks
from ..running.requests import Steps, changed_data, over_any_rows, over_rows
from .draw import Subsample
from .survey import Survey


def take_all(blocks: Blocks, survey: Survey) -> Steps[Subsample]:
    rows = survey.pilot
    if len(rows) < survey.count and survey.offer is not None:
        rows = survey.offer.rows
    if len(rows) < survey.count:
        rows = yield from over_rows("gather", blocks, _copy, concatenate)
    if len(rows) != survey.count:
        raise changed_data()
    return Subsample(rows, np.ones(len(rows)), None)


def first_block(blocks: Blocks) -> Steps[Rows]:
    first = replace(blocks, source=blocks.source.first_piece())
    rows = yield from over_any_rows("gather", first, _copy, concatenate)
    if rows is None:
        raise ValueError("The first block has no usable rows. Repartition the data.")
    return rows


def _copy(rows: Rows) -> Rows:
    """A model keeps these rows, and must not share memory with the user's arrays."""
    return concatenate([rows])
