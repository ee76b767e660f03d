"""The pass that measures a tie which takes up most of the response."""

from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes
from .totals import total


def untied_share(passes: Passes, blocks: Blocks, y_centre: float, value: float) -> float:
    """The share of the weight on the heavier side of ``y - y_centre == value``, ties apart."""
    sides = total(passes, "ties", blocks, partial(_sides, y_centre, value))
    return float(max(sides[:2]) / sides[2])


def _sides(y_centre: float, value: float, rows: Rows) -> Array:
    y = rows.y - y_centre
    return np.array([rows.w @ (y < value), rows.w @ (y > value), rows.w.sum()])
