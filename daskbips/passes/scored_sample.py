"""The pass that collects labels and linear scores for a uniform sample of bounded size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes

_STREAM = 0x5C03E


@dataclass(frozen=True)
class ScoredSample:
    """The rows with the smallest random ``keys``, and a count of the rows that were unusable."""

    labels: Array
    scores: Array
    keys: Array
    incomplete: int


def scored_sample(passes: Passes, blocks: Blocks, coef: Array, size: int) -> ScoredSample | None:
    per_block = partial(_sample_block, coef, size)
    return passes.over_rows("score", blocks, per_block, partial(_merge, size), seed=(_STREAM,))


def _sample_block(coef: Array, size: int, rows: Rows, rng: np.random.Generator) -> ScoredSample:
    usable = rows[rows.usable()]
    scores = np.einsum(
        "ij,j->i", usable.array, coef
    )  # unlike BLAS, it gives equal rows equal scores
    sample = ScoredSample(usable.y, scores, rng.random(len(usable)), len(rows) - len(usable))
    return _merge(size, [sample])


def _merge(size: int, parts: Sequence[ScoredSample]) -> ScoredSample:
    keys = np.concatenate([part.keys for part in parts])
    kept = np.argpartition(keys, size)[:size] if len(keys) > size else np.arange(len(keys))
    return ScoredSample(
        np.concatenate([part.labels for part in parts])[kept],
        np.concatenate([part.scores for part in parts])[kept],
        keys[kept],
        sum(part.incomplete for part in parts),
    )
