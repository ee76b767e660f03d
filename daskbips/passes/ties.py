"""The pass that measures the response's large ties in all of the data."""

from collections.abc import Sequence
from functools import partial

from ..core.algebra.rows import Rows
from ..core.ranks.ties import Distances, Ties
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes, found


def measure_ties(passes: Passes, blocks: Blocks, y_centre: float, values: Array) -> Ties:
    """Those among ``values`` of ``y - y_centre``."""
    per_block = partial(_distances, y_centre, values)
    return Ties.among(values, found(passes.over_rows("ties", blocks, per_block, _merge)))


def _distances(y_centre: float, values: Array, rows: Rows) -> list[Distances]:
    return [Distances.of(rows.y - y_centre, rows.w, value) for value in values]


def _merge(parts: Sequence[list[Distances]]) -> list[Distances]:
    return [Distances.merge(same) for same in zip(*parts, strict=True)]
