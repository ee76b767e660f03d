"""The pass that measures a tie which takes up most of the response."""

from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes
from .totals import total


def untied_share(passes: Passes, blocks: Blocks, value: float) -> float:
    """The share of the weight on the heavier side of ``value``, without the rows that equal it."""
    sides = total(passes, "ties", blocks, partial(_sides, value))
    return float(max(sides[:2]) / sides[2])


def _sides(value: float, rows: Rows) -> Array:
    return np.array([rows.w @ (rows.y < value), rows.w @ (rows.y > value), rows.w.sum()])
