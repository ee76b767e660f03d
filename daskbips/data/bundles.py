"""Many small pieces in few tasks.

A task costs about a millisecond, and a formula several, however few its rows are. So where a
source has many small pieces, neighbours share a task, which joins them into one.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from dask.highlevelgraph import HighLevelGraph

from ..core.types import Array
from .piece import BOXES, Piece, box

CELLS_PER_TASK = 2**21
FEW_PIECES = 16
"""So many cost little apart."""


@dataclass(frozen=True)
class Bundle:
    """Neighbouring ``pieces``, from the one numbered ``first`` on."""

    first: int
    pieces: Sequence[Piece]

    @property
    def apart(self) -> list[tuple[Piece, int]]:
        return [(piece, k) for k, piece in enumerate(self.pieces, self.first)]

    @cached_property
    def joined(self) -> list[tuple[Piece, int]]:
        """Only pieces that are stored alike, since converting one could round it or reorder it."""
        return list(self._runs())

    def _runs(self) -> Iterator[tuple[Piece, int]]:
        filled = [(piece, k) for piece, k in self.apart if len(piece)]
        changes = (
            not all(map(_are_alike, a.parts, b.parts)) for (a, _), (b, _) in pairwise(filled)
        )
        starts = np.flatnonzero([bool(filled), *changes])
        for start, stop in pairwise([*starts, len(filled)]):
            parts = zip(*(piece.parts for piece, _ in filled[start:stop]), strict=True)
            X, y, w, *ways = map(_concatenated, parts)
            yield Piece(X, y, w, tuple(ways), blocks=int(stop - start)), filled[start][1]


def cells_in(length: float, width: float) -> float:
    """A narrow row costs as much as one of eight cells."""
    return length * max(width, 8)


def bundle_ranges(cells: Sequence[float]) -> list[range]:
    """The pieces of each bundle; or none, if bundles would save few tasks."""
    starts, total = [0], 0.0
    for k, own in enumerate(cells):
        total += own
        if total > CELLS_PER_TASK and k > starts[-1]:
            starts.append(k)
            total = own
    if len(cells) <= max(FEW_PIECES, 2 * len(starts)):
        return []
    return [range(*ends) for ends in pairwise([*starts, len(cells)])]


def bundled(
    make: Callable[..., Array], arrays: Sequence[da.Array], ranges: Sequence[range]
) -> da.Array:
    """A `Bundle` in each chunk. ``make`` turns a chunk of each of the arrays into a boxed piece."""
    name = f"daskbips-bundle-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = {
        (name, k): (
            partial(_boxed_bundle, make, own.start),
            *([(array.name, j, *(0,) * (array.ndim - 1)) for j in own] for array in arrays),
        )
        for k, own in enumerate(ranges)
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=list[Any](arrays))
    return da.Array(graph, name, ((1,) * len(ranges),), meta=BOXES)


def _boxed_bundle(make: Callable[..., Array], first: int, *chunks: Sequence[Any]) -> Array:
    return box(Bundle(first, [boxed.item() for boxed in map(make, *chunks)]))


def _are_alike(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if isinstance(first, pd.DataFrame):
        is_same = first.columns.equals(second.columns)
        return is_same and all(map(_same_dtype, first.dtypes, second.dtypes))
    if isinstance(first, pd.Series) or type(first) is np.ndarray:
        return _same_dtype(first.dtype, second.dtype)
    return first is None


def _same_dtype(first: Any, second: Any) -> bool:
    """To pandas, categories in another order make an equal dtype."""
    if type(first) is not type(second) or first != second:
        return False
    return not isinstance(first, pd.CategoricalDtype) or first.categories.equals(second.categories)


def _concatenated(parts: Sequence[Any]) -> Any:
    if len(parts) == 1 or parts[0] is None:
        return parts[0]
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return pd.concat(parts, ignore_index=True)
