"""Step 3: align the parts, so that a block of each holds the same rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from ...core.reliability import warn
from ...core.types import Array
from ..piece import (
    BOXES,
    ROLES,
    Partitions,
    Parts,
    block_lengths,
    box,
    boxed_chunks,
    is_data,
    slice_rows,
)
from .containers import is_dask_table, is_lazy

Compute = Callable[[Any], Any]
"""Computes a Dask collection, which is one read of the data."""


@dataclass(frozen=True)
class Aligned:
    """Parts with matching blocks. ``presumed`` keeps the originals if no row has been counted."""

    parts: Parts
    presumed: Parts | None = None


def align(given: Parts, compute: Compute) -> Aligned:
    """Blocks that look alike are presumed to match; a task finds out if they do not."""
    data = [part for part in given if is_data(part)]
    _check_lengths(given)
    if in_memory(given):
        return Aligned(given)
    if all(is_dask_table(part) and part.npartitions == given.X.npartitions for part in data):
        return Aligned(given, presumed=given)
    parts = Parts(*map(_as_blocks, given))
    _warn_of_separate_shuffles(parts)
    cuts = [block_lengths(part) for part in parts if is_data(part)]
    if all(cut and np.array_equal(cut, cuts[0] or (), equal_nan=True) for cut in cuts):
        return Aligned(parts, presumed=given)
    return align_by_counting(parts, compute)


def in_memory(parts: Parts) -> bool:
    return not any(is_lazy(part) or isinstance(part, Partitions) for part in parts)


def _warn_of_separate_shuffles(parts: Sequence[Any]) -> None:
    """Columns converted one by one from a shuffled table each repeat the shuffle."""
    arrays = [part.boxes if isinstance(part, Partitions) else part for part in parts]
    shuffles = {_shuffle_tasks(array) for array in arrays if isinstance(array, da.Array)}
    if len(shuffles - {frozenset()}) > 1:
        warn(
            "X and y, sample_weight or clusters come from separate runs of a shuffle, which can "
            "order rows differently, so they may not line up. Pass the DataFrame and the columns' "
            "names, or persist it first.",
            UserWarning,
        )


def _shuffle_tasks(array: da.Array) -> frozenset[str]:
    listed = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    names = {str(key[0] if isinstance(key, tuple) else key) for layer in listed for key in layer}
    return frozenset(name for name in names if "diskshuffle" in name or "p2pshuffle" in name)


def _as_blocks(part: Any) -> Any:
    if not is_dask_table(part):
        return part
    boxes = part.map_partitions(box, meta=BOXES, enforce_metadata=False)
    return Partitions(boxes, boxes.chunks[0])


def align_by_counting(given: Parts, compute: Compute) -> Aligned:
    """Cut the parts like the first lazy one, counting the rows of any whose blocks are unknown."""
    parts = [_as_blocks(part) for part in given]
    unknown = [i for i, part in enumerate(parts) if np.isnan(block_lengths(part) or 0).any()]
    if unknown:
        counted = compute(da.concatenate([_count_rows(parts[i]) for i in unknown])).tolist()
        for i in unknown:
            blocks = len(block_lengths(parts[i]) or ())
            parts[i], counted = _with_lengths(parts[i], tuple(counted[:blocks])), counted[blocks:]
    _check_lengths(parts)
    lead = next(cut for cut in map(block_lengths, parts) if cut is not None)
    return Aligned(Parts(*(_recut(part, lead) for part in parts)))


def _count_rows(part: Any) -> da.Array:
    boxed = isinstance(part, Partitions)
    array = part.boxes if boxed else part
    return array.map_blocks(
        _chunk_length,
        boxed,
        chunks=((1,) * array.numblocks[0],),
        drop_axis=range(1, array.ndim),
        meta=np.empty(0, int),
    )


def _chunk_length(chunk: Any, boxed: bool) -> Array:
    return np.array([(chunk[0] if boxed else chunk).shape[0]])


def _with_lengths(part: Any, lengths: tuple[int, ...]) -> Any:
    if isinstance(part, Partitions):
        return Partitions(part.boxes, lengths)
    return part.map_blocks(_itself, chunks=(lengths, *part.chunks[1:]), dtype=part.dtype)


def _itself(chunk: Any) -> Any:
    return chunk


def _recut(part: Any, lengths: tuple[float, ...]) -> Any:
    if not is_data(part) or block_lengths(part) == lengths:
        return part
    if isinstance(part, da.Array):
        return part.rechunk({0: lengths})
    spans = list(pairwise(np.cumsum((0, *lengths), dtype=int)))
    if not isinstance(part, Partitions):
        return Partitions(boxed_chunks([slice_rows(part, slice(*span)) for span in spans]), lengths)
    # Series stay series, so that their index can still be checked against the table's.
    old, ends = part.boxes.to_delayed(), np.cumsum(part.lengths, dtype=int)
    chunks = []
    for start, stop in spans:
        first, last = np.searchsorted(ends, [start, stop])
        offset = ends[first] - int(part.lengths[first])
        rows = slice(start - offset, stop - offset)
        joined = dask.delayed(_join)(list(old[first : last + 1]), rows)
        chunks.append(da.from_delayed(joined, (1,), meta=BOXES))
    return Partitions(da.concatenate(chunks), lengths)


def _join(boxes: list[Array], rows: slice) -> Array:
    return box(pd.concat([boxed[0] for boxed in boxes]).iloc[rows])


def _known_length(part: Any) -> float:
    if not is_data(part) or is_dask_table(part):
        return np.nan
    return sum(block_lengths(part) or (len(part),))


def _check_lengths(parts: Sequence[Any]) -> None:
    lengths = map(_known_length, parts)
    known = {role: n for role, n in zip(ROLES, lengths, strict=True) if not np.isnan(n)}
    if len(set(known.values())) > 1:
        counts = ", ".join(f"{role} has {n} rows" for role, n in known.items())
        raise ValueError(f"The lengths differ: {counts}. Pass one value for each row of X.")
