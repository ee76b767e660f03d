"""Sums within clusters, and the sum of their outer products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..algebra.entries import add_rows
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import compiled, inlined
from ..lanes import fetch
from ..types import Array, Sums

_CELLS_AT_ONCE = 2**22
_MANY, _FEW_ROWS = 2**14, 16
_AHEAD = 16
_SPARSE_COST = 40  # of a product of two entries, in products of two cells


@dataclass(frozen=True)
class Grouping:
    """Distinct ``keys`` sorted into buckets, where each bucket ``ends``, and each row's key."""

    keys: Array
    ends: Array
    codes: Array

    @staticmethod
    def of(keys: Array, buckets: int, outer: Array | None = None) -> Grouping:
        """A key falls in the same bucket in every block: its own, or that of its ``outer`` key."""
        codes, distinct = _factorize(keys)
        if buckets == 1:
            return Grouping(distinct, np.array([len(distinct)]), codes)
        bucket = buckets_of(distinct if outer is None else _each(codes, distinct, outer), buckets)
        order = np.argsort(bucket, kind="stable")
        places = np.empty(len(order), np.int32)
        places[order] = np.arange(len(order))
        ends = np.cumsum(np.bincount(bucket, minlength=buckets))
        return Grouping(distinct.take(order), ends, places.take(codes))

    def each(self, values: Array) -> Array:
        """For each key, the value that all of its rows have."""
        return _each(self.codes, self.keys, values)

    def zeros(self, width: int) -> Array:
        """To add up each key's rows in. Sums that will be `compact` start so, if they are short."""
        is_sent = len(self.ends) > 1 and len(self.keys) >= max(_MANY, len(self.codes) / 2)
        is_short = is_sent and np.bincount(self.codes).max() <= _FEW_ROWS
        return np.zeros((len(self.keys), width), np.float32 if is_short else float)

    def sums(self, values: Sums, w: Array | None = None) -> Sums:
        """Each key's sum of the rows of ``values``, dense or sparse as they are."""
        w = np.ones(len(self.codes)) if w is None else w
        shape = len(self.keys), len(w)
        if not sparse.issparse(values):
            return sparse.csc_array((w, self.codes, np.arange(len(w) + 1)), shape) @ values
        rows, starts = self._members
        return sparse.csr_array((w.take(rows), rows, starts), shape) @ values

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The rows in order of their keys, and where each key's start."""
        count = len(self.codes)
        ones = np.ones(count, bool), self.codes, np.arange(count + 1, dtype=np.int32)
        members = sparse.csc_array(ones, (len(self.keys), count)).tocsr()
        return members.indices, members.indptr


def _each(codes: Array, keys: Array, values: Array) -> Array:
    found = np.empty(len(keys), values.dtype)
    found[codes] = values
    return found


def groupings(clusters: Array) -> list[Array]:
    """The rows' keys for each way; with two ways, for their intersection too."""
    ways = [np.ascontiguousarray(keys) for keys in clusters.T]
    return ways if len(ways) == 1 else [*ways, combined_keys(ways)]


def combined_keys(each: Sequence[Array]) -> Array:
    """One key for each row's combination of several."""
    return reduce(lambda a, b: mixed(a.astype(np.int64, copy=False)).view(np.int64) + b, each)


def buckets_of(keys: Array, buckets: int) -> Array:
    return (((mixed(keys) >> np.uint64(32)) * np.uint64(buckets)) >> np.uint64(32)).astype(
        np.uint16
    )


class Influence(Protocol):
    """What each row adds to the sums that a fit sets to zero. It travels with every task.

    Blocks sum a row's *features*, the first of which is its weight. The coordinator then applies a
    linear map, so that sparse columns are never centred, and never filled in.
    """

    @property
    def needs_whole_blocks(self) -> bool:
        """Whether a row's influence depends on the other rows of its block."""

    def cells_per_row(self, X: Matrix) -> float:
        """The room that the features of a row like these take, in floats."""

    def sums(self, rows: Rows, groupings: Sequence[Grouping]) -> list[Matrix]:
        """For each grouping, a row of the features' weighted sums for each of its keys."""


@dataclass(frozen=True)
class ClusterSums:
    """A row of ``sums`` for each of the ``keys``."""

    keys: Array
    sums: Matrix

    def __getitem__(self, rows: Array | slice) -> ClusterSums:
        return ClusterSums(self.keys[rows], self.sums[rows])

    def compact(self) -> ClusterSums:
        """Many sums travel in single precision. Its errors are independent, so they average out."""
        if len(self.keys) < _MANY:
            return self
        dense = self.sums.dense.astype(np.float32, copy=False)
        return ClusterSums(self.keys, replace(self.sums, dense=dense))

    @staticmethod
    def merge(parts: Sequence[ClusterSums]) -> ClusterSums:
        """A part may have a key more than once."""
        grouping = Grouping.of(np.concatenate([part.keys for part in parts]), 1)
        places = np.split(grouping.codes, np.cumsum([len(part.keys) for part in parts[:-1]]))
        dense = add_rows([part.sums.dense for part in parts], places, len(grouping.keys))
        if parts[0].sums.entries is None:
            return ClusterSums(grouping.keys, Matrix(dense))
        stacked = sparse.vstack([part.sums.entries for part in parts], "csr")
        return ClusterSums(grouping.keys, Matrix(dense, grouping.sums(stacked)))

    def products(self, wanted: Array) -> ClusterProducts:
        """The sums of the ``wanted`` keys are also kept as they are."""
        places = np.flatnonzero(np.isin(self.keys, wanted)) if len(wanted) else np.empty(0, int)
        dense, entries = np.asarray(self.sums.dense, float), self.sums.entries
        products, total = dense.T @ dense, np.ones(len(dense)) @ dense
        if entries is not None:
            side = entries.T @ dense
            products = np.block([[products, side.T], [side, _entry_products(entries)]])
            total = np.append(total, entries.sum(axis=0))
        return ClusterProducts(len(self.keys), total, products, self[places])


@dataclass(frozen=True)
class ClusterProducts:
    """The ``count`` of some whole clusters, the ``total`` of their sums, and ``Σ sum sumᵀ``.

    Some of the clusters' own sums are ``kept``.
    """

    count: int
    total: Array
    products: Array
    kept: ClusterSums

    @staticmethod
    def merge(parts: Sequence[ClusterProducts]) -> ClusterProducts:
        keys = np.concatenate([part.kept.keys for part in parts])
        return ClusterProducts(
            sum(part.count for part in parts),
            reduce(np.add, [part.total for part in parts]),
            reduce(np.add, [part.products for part in parts]),
            ClusterSums(keys, Matrix.concatenate([part.kept.sums for part in parts])),
        )


def _entry_products(entries: sparse.csr_array) -> Array:
    """A large cluster has most levels in it, and then dense products are quicker."""
    height, width = entries.shape
    if _SPARSE_COST * np.sum(np.diff(entries.indptr) ** 2.0) < height * width**2:
        return (entries.T @ entries).toarray()
    products, step = np.zeros((width, width)), _CELLS_AT_ONCE // width
    for start in range(0, height, step):
        batch = entries[start : start + step].toarray()
        products += batch.T @ batch
    return products


def mixed(keys: Array) -> Array:
    """Scatter keys that have a pattern, as multiples of ten do. No two become one."""
    z = keys.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (z ^ (z >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)


@inlined
def _slot(key: int, bits: int) -> Any:
    z = np.uint64(key) * np.uint64(0xD6E8FEB86659FD93)
    z = (z ^ (z >> np.uint64(32))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z >> np.uint64(64 - bits))


@compiled
def _factorize(keys: Array) -> tuple[Array, Array]:
    """Each key's code, and the distinct keys. The table is smaller than pandas', so faster."""
    bits = int(np.log2(max(len(keys), 1))) + 2
    slots = np.zeros(1 << bits, np.int32)  # a key's code plus one
    codes, distinct, count = np.empty(len(keys), np.int32), np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        fetch(slots, _slot(keys[min(i + _AHEAD, len(keys) - 1)], bits), 1)
        slot = _slot(keys[i], bits)
        while slots[slot] and distinct[slots[slot] - 1] != keys[i]:
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            distinct[count] = keys[i]
            count += 1
            slots[slot] = count
        codes[i] = slots[slot] - 1
    return codes, distinct[:count].copy()
