"""A sample of fixed size that merges over blocks: the rows with the smallest keys.

With random keys it is uniform. With keys hashed from the rows it does not depend on the blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.rows import Rows, concatenate
from ..types import Array


@dataclass(frozen=True)
class KeyedSample:
    """The ``rows`` whose ``keys`` are the smallest among ``count`` rows."""

    rows: Rows
    keys: Array
    count: int

    @staticmethod
    def of(rows: Rows, keys: Array, size: int, among: Array | None = None) -> KeyedSample:
        """``keys`` belong to the rows at the positions ``among``; by default, to all."""
        kept = np.arange(len(keys))
        if len(keys) > size:
            kept = np.sort(np.argpartition(keys, size)[:size])
        return KeyedSample(rows[kept if among is None else among[kept]], keys[kept], len(keys))

    @staticmethod
    def uniform(rows: Rows, size: int, rng: np.random.Generator) -> KeyedSample:
        """As if every row had drawn an exponential key, at the cost of drawing ``size``."""
        n = len(rows)
        if n <= size:
            return KeyedSample.of(rows, rng.standard_exponential(n), size)
        keys = np.cumsum(rng.standard_exponential(size) / (n - np.arange(size)))
        return KeyedSample(rows[rng.choice(n, size, replace=False)], keys, n)

    @staticmethod
    def merge(size: int, parts: Sequence[KeyedSample]) -> KeyedSample:
        """Fewer than ``size`` rows, if some part kept too few of its own to know the rest."""
        rows = concatenate([part.rows for part in parts])
        keys = np.concatenate([part.keys for part in parts])
        if short := [part for part in parts if 0 < len(part.keys) < min(size, part.count)]:
            known = min(part.keys.max() for part in short)
            size = min(size, int(np.count_nonzero(keys <= known)))
        merged = KeyedSample.of(rows, keys, size)
        return replace(merged, count=sum(part.count for part in parts))

    def by_key(self) -> Rows:
        return self.rows[np.argsort(self.keys)]
