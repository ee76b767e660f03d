"""A column's distribution in bounded space, the same however its rows are partitioned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..types import Array

_MAX_CELLS = 2**16
_MAX_DISTINCT = 2**18
_MAX_SAMPLE = 110_881  # one more than a multiple of 1 to 12, so that it has the knots' quantiles


@dataclass(frozen=True)
class Histogram:
    """Ascending cells of floats that share their leading bits: as many bits as fit in the limit.

    Up to 65,536 distinct values it is exact.
    """

    low: Array
    high: Array
    count: Array
    total: Array
    dropped_bits: int = 0

    @staticmethod
    def of(values: Array, w: Array | None = None) -> Histogram:
        """With weights ``w``, they are the counts."""
        distinct, count = np.unique(values + 0.0, return_counts=True)  # + 0.0 clears a zero's sign
        if w is not None:
            is_even = w.min() == w.max()
            count = count * w[0] if is_even else np.bincount(np.searchsorted(distinct, values), w)
        return Histogram(distinct, distinct, count, distinct * count)._coarsened()

    @staticmethod
    def merge(parts: Sequence[Histogram]) -> Histogram:
        cells = zip(*((part.low, part.high, part.count, part.total) for part in parts), strict=True)
        low, high, count, total = map(np.concatenate, cells)
        order = np.argsort(low, kind="stable")
        bits = max(part.dropped_bits for part in parts)
        return Histogram(low[order], high[order], count[order], total[order], bits)._coarsened()

    def _coarsened(self) -> Histogram:
        if len(self.low) < 2:
            return self
        patterns = self.low.view(np.uint64)
        changes = patterns[1:] ^ patterns[:-1]
        bits = self.dropped_bits
        if len(changes) >= _MAX_CELLS:
            bits = max(bits, int(np.partition(changes, -_MAX_CELLS)[-_MAX_CELLS]).bit_length())
        starts = np.flatnonzero(np.append(True, changes >> np.uint64(bits)))
        return Histogram(
            self.low[starts],
            np.maximum.reduceat(self.high, starts),
            np.add.reduceat(self.count, starts),
            np.add.reduceat(self.total, starts),
            bits,
        )

    @property
    def means(self) -> Array:
        return np.clip(self.total / self.count, self.low, self.high)

    def sample(self) -> Array:
        """The sorted values, or evenly spaced quantiles of them if they are many."""
        ends = np.cumsum(self.count)
        ranks = np.column_stack([ends - self.count, ends - 1]).ravel()
        wanted = np.linspace(0, ends[-1] - 1, min(ends[-1], _MAX_SAMPLE))
        return np.interp(wanted, ranks, np.column_stack([self.low, self.high]).ravel())


def some_distinct(values: Array) -> Array:
    """The distinct values, or a uniform sample of them if they are many.

    It keeps those with the smallest hashes, so a sample of samples is the sample of the whole.
    """
    distinct = np.unique(values + 0.0)
    if len(distinct) <= _MAX_DISTINCT:
        return distinct
    return distinct[np.argpartition(pd.util.hash_array(distinct), _MAX_DISTINCT)[:_MAX_DISTINCT]]
