"""The first read of many pieces whose sizes are unknown, as those of a Dask DataFrame are.

It measures them, so that later reads can bundle the small ones. Tiny pieces come back as they
are, and are worked on here. If all are tiny, the data is smaller than a subsample may be, and is
not read again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..data.bundles import CELLS_PER_TASK, cells_in
from ..data.opening.source import Source
from ..data.piece import Piece
from .reductions import reduce_here, reduction
from .requests import Merge
from .scheduling import compute
from .tasks import merge_present

Task = Callable[[Any, int], Any]


@dataclass(frozen=True)
class _Sized:
    """Each piece's ``cells``, the ``tiny`` ones by their numbers, and the others' ``result``."""

    cells: list[float]
    tiny: dict[int, Piece]
    result: Any


def read_and_measure(name: str, task: Task, merge: Merge[Any], source: Source) -> Any:
    per_piece = partial(_size, task, CELLS_PER_TASK / len(source.lengths))
    found = compute(reduction(name, per_piece, partial(_merge, merge), source.pieces)).item()
    source.measured(found.cells, list(found.tiny.values()))
    if source.in_memory:
        return reduce_here(task, merge, source.in_memory)
    return merge_present(merge, [found.result, *(task(p, k) for k, p in found.tiny.items())])


def _size(task: Task, most: float, piece: Piece, index: int) -> _Sized:
    if (cells := cells_in(*piece.X.shape)) <= most:
        return _Sized([cells], {index: piece}, None)
    return _Sized([cells], {}, task(piece, index))


def _merge(merge: Merge[Any], parts: Sequence[_Sized]) -> _Sized:
    return _Sized(
        [cells for part in parts for cells in part.cells],
        {index: piece for part in parts for index, piece in part.tiny.items()},
        merge_present(merge, [part.result for part in parts]),
    )
