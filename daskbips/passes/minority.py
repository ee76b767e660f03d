"""The pass that finds rows for a pilot which has almost none but one label."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows, concatenate
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes, found

_STREAM = 0x3A3E


@dataclass(frozen=True)
class Minority:
    """A uniform sample of the ``count`` rows with other labels: those with the least ``keys``."""

    rows: Rows
    keys: Array
    count: int


def minority(passes: Passes, blocks: Blocks, label: float, size: int, seed: int) -> Minority:
    per_block, merge = partial(_of_block, label, size), partial(_merge, size)
    return found(passes.over_rows("minority", blocks, per_block, merge, seed=(_STREAM, seed)))


def _of_block(label: float, size: int, rows: Rows, rng: np.random.Generator) -> Minority:
    others = rows[rows.y != label]
    return _merge(size, [Minority(others, rng.random(len(others)), len(others))])


def _merge(size: int, parts: Sequence[Minority]) -> Minority:
    keys = np.concatenate([part.keys for part in parts])
    kept = np.argsort(keys)[:size]
    rows = concatenate([part.rows for part in parts])[kept]
    return Minority(rows, keys[kept], sum(part.count for part in parts))
