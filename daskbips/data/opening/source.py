"""Step 4: cut aligned parts into pieces, one for each task."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any

import dask.array as da
import numpy as np

from ...core.types import Array
from ..bundles import CELLS_PER_TASK, FEW_PIECES, Bundle, bundle_ranges, bundled, cells_in
from ..piece import BOXES, Partitions, Parts, Piece, block_lengths, box, boxed_chunks, checked_piece
from .alignment import Aligned, Compute, align_by_counting, in_memory
from .containers import is_dask_table
from .scipy_sparse import cells_per_row


@dataclass
class Source:
    """A `Piece` in each chunk of ``pieces``, and their ``lengths``, NaN where unknown.

    ``in_memory`` has the pieces themselves if none is lazy. ``presumed`` is that of `Aligned`.
    ``unchecked`` has the positions of the parts whose labels the next pass must compare.
    If it ``is_kept`` from an earlier pass, its pieces are whatever that made of the data.
    Once it ``is_measured``, many small pieces are read in ``bundles``.
    """

    pieces: da.Array
    lengths: tuple[float, ...]
    in_memory: Sequence[Any] = ()
    presumed: Parts | None = None
    unchecked: tuple[int, ...] = ()
    is_kept: bool = False
    is_measured: bool = True
    bundles: da.Array | None = None

    @property
    def tasks(self) -> da.Array:
        """A piece or a `Bundle` in each chunk."""
        return self.pieces if self.bundles is None else self.bundles

    @property
    def is_read(self) -> bool:
        """Whether a pass goes over the user's data, and not over what an earlier one has left."""
        return not self.is_kept and not (self.in_memory and isinstance(self.in_memory[0], Bundle))

    def measured(self, cells: Sequence[float], tiny: Sequence[Piece] = ()) -> None:
        """Bundle the pieces by their ``cells``. If all are ``tiny``, they are kept here."""
        self.is_measured, ranges = True, bundle_ranges(cells)
        self.bundles = bundled(_itself, [self.pieces], ranges) if ranges else None
        if len(tiny) == len(cells):
            self.in_memory = [Bundle(0, tiny)]

    def first_piece(self) -> Source:
        here = [own.pieces[0] if isinstance(own, Bundle) else own for own in self.in_memory[:1]]
        return Source(self.pieces.blocks[:1], self.lengths[:1], here)

    def realign(self, compute: Compute) -> None:
        """Start again from the user's parts, whose blocks turned out not to match."""
        assert self.presumed is not None
        recut = cut_blocks(align_by_counting(self.presumed, compute))
        self.pieces, self.lengths, self.presumed = recut.pieces, recut.lengths, None
        self.is_measured, self.bundles = recut.is_measured, recut.bundles


def cut_blocks(aligned: Aligned, count: int | None = None) -> Source:
    """Data in memory is cut into ``count`` pieces, by default as many as its size calls for."""
    X, *beside = parts = aligned.parts
    if in_memory(parts):
        return _from_memory(checked_piece(*parts), count)
    if not is_dask_table(X):
        return _of_arrays(parts, aligned.presumed)
    # One task takes every part from one partition: after a shuffle, a second computation of it
    # would have its rows in another order.
    pieces = X.map_partitions(
        _boxed_piece, *beside, meta=BOXES, align_dataframes=False, enforce_metadata=False
    )
    return _of_unknown_size(pieces, pieces.chunks[0], aligned.presumed)


def _of_unknown_size(
    pieces: da.Array, lengths: tuple[float, ...], presumed: Parts | None
) -> Source:
    return Source(pieces, lengths, presumed=presumed, is_measured=len(lengths) <= FEW_PIECES)


def _of_arrays(parts: Sequence[Any], presumed: Parts | None) -> Source:
    arrays = [part.boxes if isinstance(part, Partitions) else part for part in parts]
    axes = ["ij"[: array.ndim] if isinstance(array, da.Array) else None for array in arrays]
    make = partial(_piece_from_chunks, [isinstance(part, Partitions) for part in parts])
    pieces = da.blockwise(
        make,
        axes[0],
        *chain.from_iterable(zip(arrays, axes, strict=True)),
        adjust_chunks=dict.fromkeys(axes[0] or "", 1),
        align_arrays=False,
        meta=BOXES.reshape((0,) * arrays[0].ndim),
        name=f"align-{uuid.uuid4().hex}",
    )
    lengths = block_lengths(parts[0]) or ()
    if isinstance(parts[0], Partitions) or np.isnan(lengths).any():
        return _of_unknown_size(pieces, lengths, presumed)
    if not (ranges := bundle_ranges([cells_in(own, parts[0].shape[1]) for own in lengths])):
        return Source(pieces, lengths, presumed=presumed)
    lazy = {k: array for k, array in enumerate(arrays) if isinstance(array, da.Array)}
    if any(array.dask.dependencies[array.name] for array in lazy.values()):
        bundles = bundled(_itself, [pieces], ranges)
    else:  # persisted chunks have no task that a piece's could fuse with, so they need none
        others = [None if k in lazy else array for k, array in enumerate(arrays)]
        from_chunks = partial(_in_their_places, make, others, list(lazy))
        bundles = bundled(from_chunks, list(lazy.values()), ranges)
    return Source(pieces, lengths, presumed=presumed, bundles=bundles)


def _in_their_places(
    make: Callable[..., Array], others: Sequence[Any], places: Sequence[int], *chunks: Any
) -> Array:
    found = dict(zip(places, chunks, strict=True))
    return make(*(found.get(k, other) for k, other in enumerate(others)))


def _itself(boxed: Array) -> Array:
    return boxed


def count_pieces(length: int, cells: float) -> int:
    """For so many rows in memory, with so many cells each."""
    rows = max(int(CELLS_PER_TASK / cells_in(1, cells)), 2**14)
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
