"""The pass that samples the numeric predictors, for weights that bound a row's influence.

A row's key in the sample is a hash of its own numbers, so the sample depends on neither the seed
nor the partitioning. Equal rows would share a key and all come or stay together, so a second sample
with random keys serves for tables that have many of those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.compiled import compiled
from ..core.sampling.smallest_keys import KeyedSample
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_any_rows

_STREAM = 0xB0D5
_MOST_ROWS, _MOST_CELLS = 50_000, 2**21


def sample_quantities(blocks: Blocks) -> Steps[tuple[Rows, int] | None]:
    """Usable rows with the design's quantities for predictors, and how many the data has."""
    design = blocks.reader.design
    reader = replace(blocks.reader, quantities_only=True, drops=True)
    size = min(_MOST_ROWS, max(_MOST_CELLS // design.quantity_count, 10_000))
    per_block, merge = partial(_of_block, size), partial(_merge, size)
    blocks = replace(blocks, reader=reader)
    result = yield from over_any_rows("quantities", blocks, per_block, merge, seed=(_STREAM,))
    if result is None:
        return None
    by_content, at_random = result
    count = by_content.count
    samples = by_content.keys, _content_keys(at_random.rows)
    if count > size and any(len(np.unique(keys)) < 0.99 * size for keys in samples):
        return at_random.rows, count
    return by_content.by_key(), count


def _of_block(size: int, rows: Rows, rng: np.random.Generator) -> list[KeyedSample]:
    each = _content_keys(rows), rng.random(len(rows))
    return [KeyedSample.of(rows, keys, size) for keys in each]


def _merge(size: int, parts: Sequence[list[KeyedSample]]) -> list[KeyedSample]:
    return [KeyedSample.merge(size, same) for same in zip(*parts, strict=True)]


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
