"""The pass that sums the rows' influences within their clusters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from ..core.algebra.matrix import Matrix
from ..core.algebra.rows import Rows
from ..core.inference.cluster_sums import ClusterProducts, ClusterSums
from ..core.inference.influence import FinalFit, Influence
from ..core.types import Array
from ..data.blocks import Blocks, Reader
from ..data.piece import Piece
from .runner import Passes, found
from .shuffle import Shuffle

Summer = Callable[[Rows, int], list[tuple[ClusterSums, Array]]]
"""`Influence.cluster_sums`, or its like."""


def cluster_pass(
    passes: Passes, blocks: Blocks, summer: Summer, size: float, whole_blocks: bool
) -> list[ClusterProducts]:
    """The products for each grouping. ``size`` is the bytes that the sums would take row by row."""
    shuffle = Shuffle(partial(_parcels, blocks.reader, summer, whole_blocks), _products, size)
    return found(passes.over_buckets("clusters", blocks.source, shuffle, _add))


def sums_within_block(fit: FinalFit, rows: Rows, buckets: int) -> list[tuple[ClusterSums, Array]]:
    """For pairs within blocks. Each block has its own features, so it maps them itself."""
    coding = rows.X.about(fit.basis.centre, fit.basis.transform).coding
    influence, mapping = Influence.of(fit, fit.binning.sketch(rows), coding)
    others = 1 - 1 / rows.effective_size
    mapping[:, -rows.X.shape[1] :] *= 1 / others if others > 1e-12 else 0.0
    results = []
    for own, ends in influence.cluster_sums(rows, buckets):
        mapped = own.sums.dense @ mapping[: influence.width]
        if own.sums.entries is not None:
            mapped += own.sums.entries @ mapping[influence.width :]
        results.append((replace(own, sums=Matrix(mapped)), ends))
    return results


def _parcels(
    reader: Reader, summer: Summer, whole_blocks: bool, piece: Piece, buckets: int
) -> list[tuple[int, list[ClusterSums]]]:
    parcels = []
    for rows in reader.blocks_of(piece, whole_blocks):
        each = [_cut(sums.compact(), ends) for sums, ends in summer(rows, buckets)]
        for bucket, parcel in enumerate(zip(*each, strict=True)):
            if any(len(sums.keys) for sums in parcel):
                parcels.append((bucket, list(parcel)))
    return parcels


def _cut(sums: ClusterSums, ends: Array) -> list[ClusterSums]:
    return [sums[start:stop] for start, stop in pairwise([0, *ends.tolist()])]


def _products(parcels: Sequence[list[ClusterSums]]) -> list[ClusterProducts]:
    return [ClusterSums.merge(parts).products() for parts in zip(*parcels, strict=True)]


def _add(parts: Sequence[list[ClusterProducts]]) -> list[ClusterProducts]:
    return [sum(same[1:], same[0]) for same in zip(*parts, strict=True)]
