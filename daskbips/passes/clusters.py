"""The pass that sums the rows' influences within their clusters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from ..core.algebra.rows import Rows
from ..core.inference.cluster_sums import (
    ClusterProducts,
    ClusterSums,
    Grouping,
    Influence,
    groupings,
)
from ..core.types import Array
from ..data.blocks import Blocks
from ..data.piece import Once
from ..running.requests import Request, Steps, Work, changed_data
from ..running.shuffle import Parcels, Shuffle, joined_parcels


def cluster_pass(
    blocks: Blocks,
    influence: Influence,
    size: float,
    wanted: Sequence[Array],
    outer: int | None = None,
) -> Steps[list[ClusterProducts]]:
    """The products for each grouping, and the sums of its ``wanted`` keys.

    ``size`` is the bytes that the sums would take row by row. Of two ways, the ``outer`` one gets
    no sums of its own from the blocks: its buckets add up those of the intersection.
    """
    shuffle = Shuffle(partial(_products, wanted), _add, size)
    per_block = partial(_parcels, influence, shuffle.buckets, outer)
    work = Work(
        per_block, joined_parcels, blocks.reader, None, influence.needs_whole_blocks, shares=True
    )
    (products,) = yield [Request("clusters", blocks.source, work, shuffle)]
    if products is None:
        raise changed_data()
    return products


def cluster_products(
    influence: Influence, rows: Rows, wanted: Sequence[Array]
) -> list[ClusterProducts]:
    """The same for rows in memory."""
    assert rows.clusters is not None
    each = [Grouping.of(keys, 1) for keys in groupings(rows.clusters)]
    found = zip(each, influence.sums(rows, each), wanted, strict=True)
    return [ClusterSums(grouping.keys, sums).products(keys) for grouping, sums, keys in found]


def _groupings(labels: Array, buckets: int, outer: int | None) -> list[Grouping]:
    """All but the ``outer`` one."""
    *ways, last = groupings(labels)
    each = [Grouping.of(keys, buckets) for way, keys in enumerate(ways) if way != outer]
    return [*each, Grouping.of(last, buckets, None if outer is None else ways[outer])]


def _parcels(
    influence: Influence, buckets: int, outer: int | None, rows: Rows, once: Once
) -> Parcels:
    labels = rows.clusters
    assert labels is not None
    # The labels are kept too, so that no others can get their id.
    each, _ = once(
        (id(labels), buckets, outer), lambda: (_groupings(labels, buckets, outer), labels)
    )
    pairs = zip(each, influence.sums(rows, each), strict=True)
    cut = [_cut(ClusterSums(own.keys, sums).compact(), own.ends) for own, sums in pairs]
    if outer is not None:  # the same sums under other keys, which pickle sends once
        keys = np.split(each[-1].each(labels[:, outer]), each[-1].ends[:-1])
        cut.insert(outer, [ClusterSums(k, own.sums) for k, own in zip(keys, cut[-1], strict=True)])
    parcels = enumerate(zip(*cut, strict=True))
    return [(bucket, list(own)) for bucket, own in parcels if any(len(sums.keys) for sums in own)]


def _cut(sums: ClusterSums, ends: Array) -> list[ClusterSums]:
    return [sums[start:stop] for start, stop in pairwise([0, *ends.tolist()])]


def _products(
    wanted: Sequence[Array], parcels: Sequence[list[ClusterSums]]
) -> list[ClusterProducts]:
    each = zip(wanted, *parcels, strict=True)
    return [ClusterSums.merge(parts).products(keys) for keys, *parts in each]


def _add(parts: Sequence[list[ClusterProducts]]) -> list[ClusterProducts]:
    return [ClusterProducts.merge(same) for same in zip(*parts, strict=True)]
