"""The pass that samples the numeric predictors, for weights that bound a row's influence.

The sample is the rows with the least keys. A key is a hash of the row's own numbers, so the sample
depends on neither the seed nor the partitioning. Equal rows would share a key and all come or stay
together, so a second sample with random keys serves for tables that have many of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows, concatenate
from ..core.compiled import compiled
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes

_STREAM = 0xB0D5
_MOST_ROWS, _MOST_CELLS = 50_000, 2**21


@dataclass(frozen=True)
class _Least:
    rows: Rows
    keys: Array

    @staticmethod
    def of(rows: Rows, keys: Array, size: int) -> _Least:
        if len(keys) <= size:
            return _Least(rows, keys)
        kept = np.argpartition(keys, size)[:size]
        return _Least(rows[kept], keys[kept])

    @staticmethod
    def merge(parts: Sequence[_Least], size: int) -> _Least:
        keys = np.concatenate([part.keys for part in parts])
        return _Least.of(concatenate([part.rows for part in parts]), keys, size)


def sample_quantities(passes: Passes, blocks: Blocks) -> tuple[Rows, int] | None:
    """Usable rows with the design's quantities for predictors, and how many the data has."""
    design = blocks.reader.design
    reader = replace(blocks.reader, quantities_only=True, drops=True)
    size = min(_MOST_ROWS, max(_MOST_CELLS // design.quantity_count, 10_000))
    per_block, merge = partial(_of_block, size), partial(_merge, size)
    blocks = replace(blocks, reader=reader)
    result = passes.over_rows("quantities", blocks, per_block, merge, seed=(_STREAM,))
    if result is None:
        return None
    by_content, at_random, count = result
    samples = by_content.keys, _content_keys(at_random.rows)
    if count > size and any(len(np.unique(keys)) < 0.99 * size for keys in samples):
        return at_random.rows, count
    return by_content.rows[np.argsort(by_content.keys)], count


_Samples = tuple[_Least, _Least, int]


def _of_block(size: int, rows: Rows, rng: np.random.Generator) -> _Samples:
    keys = _content_keys(rows), rng.random(len(rows))
    return _Least.of(rows, keys[0], size), _Least.of(rows, keys[1], size), len(rows)


def _merge(size: int, parts: Sequence[_Samples]) -> _Samples:
    by_content, at_random, counts = zip(*parts, strict=True)
    return _Least.merge(by_content, size), _Least.merge(at_random, size), sum(counts)


def _content_keys(rows: Rows) -> Array:
    return _hashes(np.ascontiguousarray(rows.X.dense).view(np.uint64), rows.y.view(np.uint64))


@compiled
def _hashes(X: Array, y: Array) -> Array:
    hashes = np.empty(len(y), np.uint64)
    for i in range(len(y)):
        z = np.uint64(0x9E3779B97F4A7C15)
        for j in range(X.shape[1] + 1):
            z ^= X[i, j] if j < X.shape[1] else y[i]
            z = (z ^ (z >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
        hashes[i] = z
    return hashes
