"""A sample of the rows whose response is not the common one, which a draw may all but miss."""

from __future__ import annotations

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

    @staticmethod
    def of(label: float, size: int, rows: Rows, rng: np.random.Generator) -> Minority:
        others = np.flatnonzero(rows.y != label)
        keys = rng.random(len(others))
        kept = _least(keys, size)
        return Minority(rows[others[kept]], keys[kept], len(others))

    @staticmethod
    def merge(size: int, parts: Sequence[Minority]) -> Minority:
        keys = np.concatenate([part.keys for part in parts])
        kept = _least(keys, size)
        rows = concatenate([part.rows for part in parts])[kept]
        return Minority(rows, keys[kept], sum(part.count for part in parts))


def minority(passes: Passes, blocks: Blocks, label: float, size: int, seed: int) -> Minority:
    per_block, merge = partial(Minority.of, label, size), partial(Minority.merge, size)
    return found(passes.over_rows("minority", blocks, per_block, merge, seed=(_STREAM, seed)))


def _least(keys: Array, size: int) -> Array:
    return np.argsort(keys)[:size]
