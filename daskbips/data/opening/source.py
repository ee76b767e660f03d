"""Step 4: cut aligned parts into pieces, one for each task."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any

import dask.array as da
import numpy as np

from ...core.types import Array
from ..piece import BOXES, Partitions, Parts, Piece, block_lengths, box, boxed_chunks, checked_piece
from .alignment import Aligned, Compute, align_by_counting, in_memory
from .containers import is_dask_table
from .scipy_sparse import cells_per_row

_CELLS_PER_PIECE = 2**21


@dataclass
class Source:
    """A `Piece` in each chunk of ``pieces``, and their ``lengths``, NaN where unknown.

    ``in_memory`` has the pieces themselves if none is lazy. ``presumed`` is that of `Aligned`.
    ``unchecked`` has the positions of the parts whose labels the next pass must compare.
    If it ``is_kept`` from an earlier pass, its pieces are whatever that made of the data.
    """

    pieces: da.Array
    lengths: tuple[float, ...]
    in_memory: Sequence[Piece] = ()
    presumed: Parts | None = None
    unchecked: tuple[int, ...] = ()
    is_kept: bool = False

    def realign(self, compute: Compute) -> None:
        """Start again from the user's parts, whose blocks turned out not to match."""
        assert self.presumed is not None
        recut = cut_blocks(align_by_counting(self.presumed, compute))
        self.pieces, self.lengths, self.presumed = recut.pieces, recut.lengths, None


def cut_blocks(aligned: Aligned, count: int | None = None) -> Source:
    """Data in memory is cut into ``count`` pieces, by default as many as its size calls for."""
    X, *beside = parts = aligned.parts
    if in_memory(parts):
        return _from_memory(checked_piece(*parts), count)
    if not is_dask_table(X):
        return Source(*_zipped(parts), presumed=aligned.presumed)
    # One task takes every part from one partition: after a shuffle, a second computation of it
    # would have its rows in another order.
    pieces = X.map_partitions(
        _boxed_piece, *beside, meta=BOXES, align_dataframes=False, enforce_metadata=False
    )
    return Source(pieces, pieces.chunks[0], presumed=aligned.presumed)


def _zipped(parts: Sequence[Any]) -> tuple[da.Array, tuple[float, ...]]:
    arrays = [part.boxes if isinstance(part, Partitions) else part for part in parts]
    axes = ["ij"[: array.ndim] if isinstance(array, da.Array) else None for array in arrays]
    pieces = da.blockwise(
        partial(_piece_from_chunks, [isinstance(part, Partitions) for part in parts]),
        axes[0],
        *chain.from_iterable(zip(arrays, axes, strict=True)),
        adjust_chunks=dict.fromkeys(axes[0] or "", 1),
        align_arrays=False,
        meta=BOXES.reshape((0,) * arrays[0].ndim),
        name=f"align-{uuid.uuid4().hex}",
    )
    return pieces, block_lengths(parts[0]) or ()


def count_pieces(length: int, cells: float) -> int:
    """For so many rows in memory, with so many cells each."""
    rows = max(int(_CELLS_PER_PIECE / max(cells, 8)), 2**14)
    # A multiple of four keeps common numbers of threads busy to the end, on any machine.
    return 4 * -(-length // (4 * rows)) if length > rows else 1


def _from_memory(whole: Piece, count: int | None) -> Source:
    count = count or count_pieces(len(whole), cells_per_row(whole.X))
    cuts = np.linspace(0, len(whole), count + 1).astype(int)
    pieces = [whole[start:stop] for start, stop in pairwise(cuts)]
    lengths = tuple(len(piece) for piece in pieces)
    return Source(boxed_chunks(pieces), lengths, in_memory=pieces)


def _piece_from_chunks(boxed: Sequence[bool], *chunks: Any) -> Array:
    parts = (chunk[0] if in_box else chunk for in_box, chunk in zip(boxed, chunks, strict=True))
    return _boxed_piece(*parts).reshape((1,) * chunks[0].ndim)


def _boxed_piece(*parts: Any) -> Array:
    return box(checked_piece(*parts))
