"""The user's data, cut into pieces whose predictors, response and weights line up."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any

import dask.array as da
import numpy as np

from ..core.types import Array
from .containers import is_dask_table, is_lazy
from .piece import BOXES, Piece, box, checked_piece
from .recut import (
    Partitions,
    as_blocks,
    block_lengths,
    boxed_chunks,
    check_lengths,
    is_data,
    known_length,
    on_common_blocks,
)

_CELLS_PER_PIECE = 2**21


@dataclass
class Source:
    """A `Piece` in each chunk of ``pieces``, and their ``lengths``, NaN where unknown.

    ``reads`` counts the passes that it took to line them up. ``in_memory`` has the pieces
    themselves if none is lazy. ``unmeasured`` keeps the parts while their blocks are only presumed
    to match.
    """

    pieces: da.Array
    lengths: tuple[float, ...]
    reads: int = 0
    in_memory: Sequence[Piece] = ()
    unmeasured: tuple[Any, Any, Any] | None = None

    def measure(self) -> None:
        """Count the parts' rows and cut them alike, since their blocks do not match after all."""
        assert self.unmeasured is not None
        parts = on_common_blocks([as_blocks(part) for part in self.unmeasured])[0]
        (self.pieces, self.lengths), self.unmeasured = _zipped(parts), None


def line_up(X: Any, y: Any, w: Any) -> Source:
    """Pair up the parts. ``y`` and ``w`` are vectors, names of columns of ``X``, or None."""
    given = (X, y, w)
    data = [part for part in given if is_data(part)]
    check_lengths([known_length(part) for part in given])
    if not any(is_lazy(part) or isinstance(part, Partitions) for part in data):
        return _from_memory(checked_piece(*given))
    if all(is_dask_table(part) and part.npartitions == X.npartitions for part in data):
        # One task takes all three from one partition: after a shuffle, a second computation
        # of it would have its rows in another order.
        pieces = X.map_partitions(
            _boxed_piece, y, w, meta=BOXES, align_dataframes=False, enforce_metadata=False
        )
        return Source(pieces, pieces.chunks[0], unmeasured=given)

    parts = [as_blocks(part) for part in given]
    _warn_of_separate_shuffles(parts)
    cuts = [block_lengths(part) for part in parts if is_data(part)]
    if all(cut and np.array_equal(cut, cuts[0] or (), equal_nan=True) for cut in cuts):
        return Source(*_zipped(parts), unmeasured=given)
    parts, reads = on_common_blocks(parts)
    return Source(*_zipped(parts), reads)


def _warn_of_separate_shuffles(parts: Sequence[Any]) -> None:
    """Columns converted one by one from a shuffled table each repeat the shuffle."""
    arrays = [part.boxes if isinstance(part, Partitions) else part for part in parts]
    shuffles = {_shuffle_tasks(array) for array in arrays if isinstance(array, da.Array)}
    if len(shuffles - {frozenset()}) > 1:
        warnings.warn(
            "X and y or sample_weight come from separate runs of a shuffle, which can order rows "
            "differently, so they may not line up. Pass the DataFrame and the columns' names, or "
            "persist it first.",
            UserWarning,
            stacklevel=2,
        )


def _shuffle_tasks(array: da.Array) -> frozenset[str]:
    listed = (layer for layer in array.dask.layers.values() if layer.is_materialized())
    names = {str(key[0] if isinstance(key, tuple) else key) for layer in listed for key in layer}
    return frozenset(name for name in names if "diskshuffle" in name or "p2pshuffle" in name)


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


def _from_memory(whole: Piece) -> Source:
    rows = max(_CELLS_PER_PIECE // max(whole.X.shape[1], 8), 2**14)
    # A multiple of four keeps common numbers of threads busy to the end, on any machine.
    count = 4 * -(-len(whole) // (4 * rows)) if len(whole) > rows else 1
    cuts = np.linspace(0, len(whole), count + 1).astype(int)
    pieces = [whole[start:stop] for start, stop in pairwise(cuts)]
    lengths = tuple(len(piece) for piece in pieces)
    return Source(boxed_chunks(pieces), lengths, in_memory=pieces)


def _piece_from_chunks(boxed: Sequence[bool], *chunks: Any) -> Array:
    parts = (chunk[0] if in_box else chunk for in_box, chunk in zip(boxed, chunks, strict=True))
    return _boxed_piece(*parts).reshape((1,) * chunks[0].ndim)


def _boxed_piece(X: Any, y: Any, w: Any) -> Array:
    return box(checked_piece(X, y, w))
