"""Cutting ``X``, ``y`` and weights into the same blocks, when they come in different ones."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from ..core.types import Array
from .containers import is_dask_table
from .piece import BOXES, ROLES, box, slice_rows
from .scheduling import compute


@dataclass(frozen=True)
class Partitions:
    """Slices of a table or series, one boxed in each chunk, and their lengths."""

    boxes: da.Array
    lengths: tuple[float, ...]


def boxed_chunks(values: Sequence[Any]) -> da.Array:
    boxes = np.concatenate([box(value) for value in values])
    return da.from_array(boxes, chunks=1, name=f"in-memory-{uuid.uuid4().hex}", meta=BOXES)


def as_blocks(part: Any) -> Any:
    if not is_dask_table(part):
        return part
    boxes = part.map_partitions(box, meta=BOXES, enforce_metadata=False)
    return Partitions(boxes, boxes.chunks[0])


def block_lengths(part: Any) -> tuple[float, ...] | None:
    if isinstance(part, Partitions):
        return part.lengths
    return part.chunks[0] if isinstance(part, da.Array) else None


def on_common_blocks(parts: list[Any]) -> tuple[list[Any], int]:
    """The parts cut like the first lazy one, and the reads that it took to count their rows."""
    unknown = [i for i, part in enumerate(parts) if np.isnan(block_lengths(part) or 0).any()]
    if unknown:
        counted = compute(da.concatenate([_count_rows(parts[i]) for i in unknown])).tolist()
        for i in unknown:
            blocks = len(block_lengths(parts[i]) or ())
            parts[i], counted = _with_lengths(parts[i], tuple(counted[:blocks])), counted[blocks:]
    check_lengths([known_length(part) for part in parts])
    lead = next(cut for cut in map(block_lengths, parts) if cut is not None)
    return [_recut(part, lead) for part in parts], int(bool(unknown))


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
    return np.array([len(chunk[0] if boxed else chunk)])


def _with_lengths(part: Any, lengths: tuple[int, ...]) -> Any:
    if isinstance(part, Partitions):
        return Partitions(part.boxes, lengths)
    return part.map_blocks(np.asanyarray, chunks=(lengths, *part.chunks[1:]), dtype=part.dtype)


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


def is_data(part: Any) -> bool:
    return part is not None and not isinstance(part, str)


def known_length(part: Any) -> float:
    if not is_data(part) or is_dask_table(part):
        return np.nan
    return sum(block_lengths(part) or (len(part),))


def check_lengths(lengths: list[float]) -> None:
    known = {role: n for role, n in zip(ROLES, lengths, strict=True) if not np.isnan(n)}
    if len(set(known.values())) > 1:
        counts = ", ".join(f"{role} has {n} rows" for role, n in known.items())
        raise ValueError(f"The lengths differ: {counts}. Pass one value for each row of X.")
