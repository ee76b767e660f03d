"""Dealing rows into folds, and the pass that sketches each fold's residuals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.distributions.sketch import Binning, Sketch
from ..core.inference.cluster_sums import buckets_of, combined_keys, mixed
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows
from ..running.tasks import merge_each

_STREAM = 0xF01D


@dataclass(frozen=True)
class Folds:
    """Every pass that takes their ``seed`` finds a row in the same one of ``count``."""

    count: int
    random_state: int

    @property
    def seed(self) -> tuple[int, int]:
        return _STREAM, self.random_state

    def of(self, rows: Rows, rng: np.random.Generator) -> Array:
        """A block's rows are dealt evenly, or by the first way of their clusters."""
        if self.count == 1:
            return np.zeros(len(rows), np.int8)
        if rows.clusters is not None:
            keys = combined_keys([np.full(1, self.random_state % 2**63), rows.clusters[:, 0]])
            return buckets_of(mixed(keys).view(np.int64), self.count).astype(np.int8)
        dealt = (np.arange(len(rows)) + rng.integers(self.count)) % self.count
        return rng.permutation(dealt.astype(np.int8))


def fold_sketches(blocks: Blocks, binning: Binning, folds: Folds) -> Steps[list[Sketch]]:
    """Those of the folds that have rows."""
    merge = partial(merge_each, [Sketch.merge] * folds.count)
    found = yield from over_rows(
        "folds", blocks, partial(_sketches, binning, folds), merge, folds.seed
    )
    return [sketch for sketch in found if sketch is not None]


def _sketches(
    binning: Binning, folds: Folds, rows: Rows, rng: np.random.Generator
) -> list[Sketch | None]:
    own = folds.of(rows, rng)
    each = (rows[own == fold] for fold in range(folds.count))
    return [binning.sketch(part) if len(part) else None for part in each]
