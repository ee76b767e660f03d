"""The user's data, cut into pieces whose predictors, response and weights line up."""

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

from ..core.rows import Array
from .containers import is_dask_table, is_lazy
from .piece import BOXES, ROLES, Piece, box, checked_piece, slice_rows
from .scheduling import compute

_CELLS_PER_PIECE = 2**21


@dataclass(frozen=True)
class Source:
    """A `Piece` in each chunk of ``pieces``, and their ``lengths``, NaN where unknown.

    ``reads`` counts the passes that it took to line them up.
    """

    pieces: da.Array
    lengths: tuple[float, ...]
    in_memory: bool
    reads: int = 0
    only_piece: Piece | None = None


def line_up(X: Any, y: Any, w: Any) -> Source:
    """Pair up the parts. ``y`` and ``w`` are vectors, names of columns of ``X``, or None."""
    parts = (X, y, w)
    data = [part for part in parts if _is_data(part)]
    _check_lengths([_known_length(part) for part in parts])
    lazy = [part for part in data if is_lazy(part)]
    if not lazy:
        return _from_memory(checked_piece(*parts))
    if all(is_dask_table(part) and part.npartitions == X.npartitions for part in data):
        # One task takes all three from one partition: after a shuffle, a second computation
        # of it would have its rows in another order.
        pieces = X.map_partitions(
            _boxed_piece, y, w, meta=BOXES, align_dataframes=False, enforce_metadata=False
        )
        return Source(pieces, pieces.chunks[0], in_memory=False)

    parts, lengths, reads = _on_common_blocks([_as_blocks(part) for part in parts])
    pieces = da.map_blocks(
        _piece_from_chunks,
        *(_as_column(part) for part in parts),
        chunks=((1,) * len(lengths), (1,)),
        meta=BOXES[:, None],
        name=f"align-{uuid.uuid4().hex}",
    )
    return Source(pieces, lengths, in_memory=False, reads=reads)


def _from_memory(whole: Piece) -> Source:
    rows = max(_CELLS_PER_PIECE // max(whole.X.shape[1], 8), 2**14)
    count = max(-(-len(whole) // rows), 1)
    cuts = np.linspace(0, len(whole), count + 1).astype(int)
    pieces = [whole[start:stop] for start, stop in pairwise(cuts)]
    lengths = tuple(len(piece) for piece in pieces)
    return Source(_boxes(pieces), lengths, True, only_piece=whole if count == 1 else None)


def _boxes(values: Sequence[Any]) -> da.Array:
    boxes = np.concatenate([box(value) for value in values])
    return da.from_array(boxes, chunks=1, name=f"in-memory-{uuid.uuid4().hex}", meta=BOXES)


@dataclass(frozen=True)
class _Partitions:
    """Slices of a table or series, one boxed in each chunk, and their lengths."""

    boxes: da.Array
    lengths: tuple[float, ...]


def _as_blocks(part: Any) -> Any:
    if not is_dask_table(part):
        return part
    boxes = part.map_partitions(box, meta=BOXES, enforce_metadata=False)
    return _Partitions(boxes, boxes.chunks[0])


def _block_lengths(part: Any) -> tuple[float, ...] | None:
    if isinstance(part, _Partitions):
        return part.lengths
    return part.chunks[0] if isinstance(part, da.Array) else None


def _on_common_blocks(parts: list[Any]) -> tuple[tuple[Any, ...], tuple[float, ...], int]:
    """The parts cut like the first lazy one, the blocks' lengths, and the reads that took."""
    cuts = [_block_lengths(part) for part in parts if _is_data(part)]
    lead = next(cut for cut in cuts if cut is not None)
    if all(cut is not None and np.array_equal(cut, lead, equal_nan=True) for cut in cuts):
        return tuple(parts), lead, 0
    unknown = [i for i, part in enumerate(parts) if np.isnan(_block_lengths(part) or 0).any()]
    if unknown:
        counted = compute(da.concatenate([_count_rows(parts[i]) for i in unknown])).tolist()
        for i in unknown:
            blocks = len(_block_lengths(parts[i]) or ())
            parts[i], counted = _with_lengths(parts[i], tuple(counted[:blocks])), counted[blocks:]
    _check_lengths([_known_length(part) for part in parts])
    lead = next(cut for cut in map(_block_lengths, parts) if cut is not None)
    return tuple(_recut(part, lead) for part in parts), lead, int(bool(unknown))


def _count_rows(part: Any) -> da.Array:
    boxed = isinstance(part, _Partitions)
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
    if isinstance(part, _Partitions):
        return _Partitions(part.boxes, lengths)
    return part.map_blocks(np.asanyarray, chunks=(lengths, *part.chunks[1:]), dtype=part.dtype)


def _recut(part: Any, lengths: tuple[float, ...]) -> Any:
    if not _is_data(part) or _block_lengths(part) == lengths:
        return part
    if isinstance(part, da.Array):
        return part.rechunk({0: lengths})
    spans = list(pairwise(np.cumsum((0, *lengths), dtype=int)))
    if not isinstance(part, _Partitions):
        return _Partitions(_boxes([slice_rows(part, slice(*span)) for span in spans]), lengths)
    # Series stay series, so that their index can still be checked against the table's.
    old, ends = part.boxes.to_delayed(), np.cumsum(part.lengths, dtype=int)
    chunks = []
    for start, stop in spans:
        first, last = np.searchsorted(ends, [start, stop])
        offset = ends[first] - int(part.lengths[first])
        rows = slice(start - offset, stop - offset)
        joined = dask.delayed(_join)(list(old[first : last + 1]), rows)
        chunks.append(da.from_delayed(joined, (1,), meta=BOXES))
    return _Partitions(da.concatenate(chunks), lengths)


def _join(boxes: list[Array], rows: slice) -> Array:
    return box(pd.concat([boxed[0] for boxed in boxes]).iloc[rows])


def _as_column(part: Any) -> Any:
    """The part with two dimensions, so that `map_blocks` pairs it with the blocks of ``X``."""
    if isinstance(part, _Partitions):
        return part.boxes[:, None].map_blocks(_Boxed, meta=BOXES[:, None])
    return part[:, None] if isinstance(part, da.Array) and part.ndim == 1 else part


class _Boxed:
    """Tells a boxed slice from a chunk of an array of objects."""

    def __init__(self, chunk: Array) -> None:
        self.value = chunk[0, 0]


def _piece_from_chunks(X: Any, y: Any, w: Any) -> Array:
    vectors = (part[:, 0] if isinstance(part, np.ndarray) else part for part in (y, w))
    parts = (part.value if isinstance(part, _Boxed) else part for part in (X, *vectors))
    return _boxed_piece(*parts)[:, None]


def _boxed_piece(X: Any, y: Any, w: Any) -> Array:
    return box(checked_piece(X, y, w))


def _is_data(part: Any) -> bool:
    return part is not None and not isinstance(part, str)


def _known_length(part: Any) -> float:
    if not _is_data(part) or is_dask_table(part):
        return np.nan
    return sum(_block_lengths(part) or (len(part),))


def _check_lengths(lengths: list[float]) -> None:
    known = {role: n for role, n in zip(ROLES, lengths, strict=True) if not np.isnan(n)}
    if len(set(known.values())) > 1:
        counts = ", ".join(f"{role} has {n} rows" for role, n in known.items())
        raise ValueError(f"The lengths differ: {counts}. Pass one value for each row of X.")
