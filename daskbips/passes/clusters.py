"""The pass that sums the rows' influences within their clusters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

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
from ..data.piece import Once, anew
from ..running.requests import Request, Steps, Work, changed_data
from ..running.shuffle import Parcels, Shuffle, joined_parcels


def cluster_pass(
    blocks: Blocks, influence: Influence, size: float, wanted: Sequence[Array]
) -> Steps[list[ClusterProducts]]:
    """The products for each grouping, and the sums of its ``wanted`` keys.

    ``size`` is the bytes that the sums would take row by row.
    """
    shuffle = Shuffle(partial(_products, wanted), _add, size)
    per_block = partial(_parcels, influence, shuffle.buckets)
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
    return _products(wanted, [[sums for sums, _ in _sums(influence, rows, 1)]])


def _sums(
    influence: Influence, rows: Rows, buckets: int, once: Once = anew
) -> list[tuple[ClusterSums, Array]]:
    """For each of the `groupings`, its sums and where each bucket of them ends."""
    labels = rows.clusters
    assert labels is not None
    # The labels are kept too, so that no others can get their id.
    each, _ = once(
        (id(labels), buckets),
        lambda: ([Grouping.of(k, buckets) for k in groupings(labels)], labels),
    )
    pairs = zip(each, influence.sums(rows, each), strict=True)
    return [(ClusterSums(grouping.keys, sums), grouping.ends) for grouping, sums in pairs]


def _parcels(influence: Influence, buckets: int, rows: Rows, once: Once) -> Parcels:
    each = [_cut(sums.compact(), ends) for sums, ends in _sums(influence, rows, buckets, once)]
    parcels = enumerate(zip(*each, strict=True))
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
