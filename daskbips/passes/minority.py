"""A sample of the rows whose response is not the common one, which a draw may all but miss."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.sampling.smallest_keys import KeyedSample
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows

_STREAM = 0x3A3E


def minority(blocks: Blocks, label: float, size: int, seed: int) -> Steps[KeyedSample]:
    """A uniform sample of the rows with other labels."""
    per_block, merge = partial(minority_of, label, size), partial(KeyedSample.merge, size)
    return over_rows("minority", blocks, per_block, merge, seed=(_STREAM, seed))


def minority_of(label: float, size: int, rows: Rows, rng: np.random.Generator) -> KeyedSample:
    others = np.flatnonzero(rows.y != label)
    return KeyedSample.of(rows, rng.random(len(others)), size, others)
