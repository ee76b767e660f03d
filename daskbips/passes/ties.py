"""The pass that measures the response's large ties in all of the data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.ranks.ties import Distances, Ties
from ..core.sampling.smallest_keys import KeyedSample
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows
from .minority import minority_of

UNTIED_ROWS = 2000
_STREAM = 0x71E5

_Measured = tuple[list[Distances], KeyedSample | None]


def measure_ties(
    blocks: Blocks, y_centre: float, values: Array, common: float | None, seed: int
) -> Steps[tuple[Ties, KeyedSample | None]]:
    """Those among ``values`` of ``y - y_centre``, and some rows where ``y`` is not ``common``."""
    per_block = partial(_measure, y_centre, values, common)
    distances, untied = yield from over_rows(
        "ties", blocks, per_block, _merge, seed=(_STREAM, seed)
    )
    return Ties.among(values, distances), untied


def _measure(
    y_centre: float, values: Array, common: float | None, rows: Rows, rng: np.random.Generator
) -> _Measured:
    distances = [Distances.of(rows.y - y_centre, rows.w, value) for value in values]
    return distances, None if common is None else minority_of(common, UNTIED_ROWS, rows, rng)


def _merge(parts: Sequence[_Measured]) -> _Measured:
    distances, untied = zip(*parts, strict=True)
    merged = [Distances.merge(same) for same in zip(*distances, strict=True)]
    return merged, untied[0] and KeyedSample.merge(UNTIED_ROWS, untied)
