"""The pass that collects labels and linear scores for a uniform sample of bounded size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.algebra.matrix import Matrix
from ..core.algebra.rows import Rows
from ..core.sampling.smallest_keys import KeyedSample
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_any_rows

_STREAM = 0x5C03E


@dataclass(frozen=True)
class ScoredSample:
    """A ``sample`` whose one predictor is the score, and a count of the rows that were unusable."""

    sample: KeyedSample
    incomplete: int

    @property
    def labels(self) -> Array:
        return self.sample.rows.y

    @property
    def scores(self) -> Array:
        return self.sample.rows.array[:, 0]


def scored_sample(blocks: Blocks, coef: Array, size: int) -> Steps[ScoredSample | None]:
    per_block = partial(_sample_block, coef, size)
    return over_any_rows("score", blocks, per_block, partial(_merge, size), seed=(_STREAM,))


def _sample_block(coef: Array, size: int, rows: Rows, rng: np.random.Generator) -> ScoredSample:
    usable = rows[rows.usable()]
    # Unlike BLAS, einsum gives equal rows equal scores.
    scores = np.einsum("ij,j->i", usable.array, coef)
    scored = Rows(Matrix(scores[:, None]), usable.y, usable.w)
    sample = KeyedSample.of(scored, rng.random(len(usable)), size)
    return ScoredSample(sample, len(rows) - len(usable))


def _merge(size: int, parts: Sequence[ScoredSample]) -> ScoredSample:
    sample = KeyedSample.merge(size, [part.sample for part in parts])
    return ScoredSample(sample, sum(part.incomplete for part in parts))
