"""Running a pass: `map_blocks` over the pieces, then a tree reduction."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeVar

import dask.array as da
import numpy as np

from ..core.types import Array
from ..data.blocks import Blocks, Reader
from ..data.labels import check_labels, compare_parts, merge_comparisons
from ..data.piece import Piece, UnequalBlocks, box
from ..data.source import Source
from .blas import single_threaded_blas
from .progress import Progress
from .scheduling import call_here, compute
from .shuffle import Shuffle

T = TypeVar("T")
Merge = Callable[[Sequence[T]], T]

_FAN_IN = 16


@dataclass(frozen=True)
class Rider:
    """Small work that goes along with a pass. ``finish`` gets its result, if there are rows."""

    of_piece: Callable[[Piece], Any]
    merge: Merge[Any]
    finish: Callable[[Any], None]


@dataclass
class Passes:
    """Runs the passes of one fit, and counts them. The next one takes the ``riders``."""

    progress: Progress
    count: int = 0
    riders: list[Rider] = field(default_factory=list)

    def read(self, collection: Any) -> Any:
        """Compute a collection that depends on the data."""
        self.count += 1
        return compute(collection)

    def over_rows(
        self,
        name: str,
        blocks: Blocks,
        per_block: Callable[..., T],
        merge: Merge[T],
        seed: Sequence[int] | None = None,
        whole_blocks: bool = False,
    ) -> T | None:
        """Merge ``per_block(rows)`` over the blocks that have rows; None if none has.

        With a ``seed``, ``per_block`` also gets a random generator that depends only on the
        seed and the block's index, so a task that is run again returns the same.
        """
        task = partial(_on_rows, blocks.reader, per_block, merge, seed, whole_blocks)
        return self._run(name, blocks.source, task, merge)

    def over_pieces(
        self, name: str, source: Source, per_piece: Callable[[Piece], T], merge: Merge[T]
    ) -> T | None:
        return self._run(name, source, partial(_on_piece, per_piece), merge)

    def over_buckets(
        self, name: str, source: Source, shuffle: Shuffle[Any, T], merge: Merge[T]
    ) -> T | None:
        """Merge the results of a shuffle's buckets. An earlier pass has aligned the blocks."""
        if source.in_memory or shuffle.fits_here:
            parcels = self._run(name, source, shuffle.pack_piece, _joined)
            return _merge_present(merge, shuffle.unpack_here(parcels)) if parcels else None
        self.progress.show(self.count, name)
        return self.read(_tree(name, merge, shuffle.lazily(name, source.pieces))).item()

    def _run(
        self, name: str, source: Source, task: Callable[[Piece, int], T | None], merge: Merge[T]
    ) -> T | None:
        if source.unchecked:
            compare, source.unchecked = partial(compare_parts, positions=source.unchecked), ()
            self.riders.append(Rider(compare, merge_comparisons, check_labels))
        if self.riders:
            return self._run_with(self.riders.pop(), name, source, task, merge)
        self.progress.show(self.count, name.replace("-", " "))
        if source.in_memory:
            self.count += 1
            result = _reduce_here(task, merge, source.in_memory)
        else:
            reduce = partial(_reduction, name.rstrip("-0123456789"), task, merge)
            try:
                result = self.read(reduce(source.pieces)).item()
            except UnequalBlocks:
                if source.presumed is None:
                    raise
                source.realign(self.read)
                result = self.read(reduce(source.pieces)).item()
        self.progress.show(self.count, "solving")
        return result

    def _run_with(
        self,
        rider: Rider,
        name: str,
        source: Source,
        task: Callable[[Piece, int], T | None],
        merge: Merge[T],
    ) -> T | None:
        both, merge_both = (
            partial(_with_rider, task, rider.of_piece),
            partial(_merge_both, merge, rider.merge),
        )
        result, extra = found(self._run(name, source, both, merge_both))
        if extra is not None:
            rider.finish(extra)
        return result


@contextmanager
def running_passes(progress: bool | Literal["auto"] = False, title: str = "") -> Iterator[Passes]:
    bar = Progress(progress, title)
    try:
        with single_threaded_blas():
            yield Passes(bar)
    finally:
        bar.close()


def changed_data() -> ValueError:
    return ValueError(
        "The data changed between two passes of the fit. Persist it, or seed whatever is random "
        "in the computation that makes it."
    )


def found(result: T | None) -> T:
    """The result of a pass after the survey, which has seen that there are rows."""
    if result is None:
        raise changed_data()
    return result


def _reduce_here(
    task: Callable[[Piece, int], T | None], merge: Merge[T], pieces: Sequence[Piece]
) -> T | None:
    calls = [partial(task, piece, index) for index, piece in enumerate(pieces)]
    result = None
    for start in range(0, len(calls), _FAN_IN):
        result = _merge_present(merge, [result, *call_here(calls[start : start + _FAN_IN])])
    return result


def _reduction(
    name: str, task: Callable[..., Any], merge: Merge[Any], pieces: da.Array
) -> da.Array:
    results = pieces.map_blocks(
        partial(_boxed_result, task),
        chunks=(1,) * pieces.ndim,
        meta=np.empty((0,) * pieces.ndim, object),
        name=f"daskbips-{name}-{uuid.uuid4().hex}",
    )
    return _tree(name, merge, results)


def _tree(name: str, merge: Merge[Any], results: da.Array) -> da.Array:
    return da.reduction(
        results,
        _unchanged,
        partial(_merge_boxes, merge),
        keepdims=True,
        dtype=object,
        split_every={0: _FAN_IN},
        concatenate=False,
        axis=0,
        name=f"daskbips-{name}",
        meta=np.empty((0,) * results.ndim, object),
    )


def _boxed_result(task: Callable[..., Any], boxed: Array, block_id: tuple[int, ...]) -> Array:
    return box(task(boxed.item(), block_id[0])).reshape(boxed.shape)


def _unchanged(boxed: Array, axis: Any, keepdims: bool) -> Array:
    return boxed


def _merge_boxes(merge: Merge[Any], boxes: Sequence[Array], axis: Any, keepdims: bool) -> Array:
    return box(_merge_present(merge, [boxed.item() for boxed in boxes])).reshape(boxes[0].shape)


def _merge_present(merge: Merge[T], results: Sequence[T | None]) -> T | None:
    present = [result for result in results if result is not None]
    if len(present) < 2:
        return present[0] if present else None
    return merge(present)


def _with_rider(
    task: Callable[[Piece, int], T], of_piece: Callable[[Piece], Any], piece: Piece, index: int
) -> tuple[T, Any]:
    return task(piece, index), _on_piece(of_piece, piece, index)


def _merge_both(
    merge: Merge[T], other_merge: Merge[Any], pairs: Sequence[tuple[T | None, Any]]
) -> tuple[T | None, Any]:
    results, extras = zip(*pairs, strict=True)
    return _merge_present(merge, results), _merge_present(other_merge, extras)


def _joined(lists: Sequence[list[T]]) -> list[T]:
    return [item for items in lists for item in items]


def _on_piece(per_piece: Callable[[Piece], T], piece: Piece, index: int) -> T | None:
    return per_piece(piece) if len(piece) else None


def _on_rows(
    reader: Reader,
    per_block: Callable[..., T],
    merge: Merge[T],
    seed: Sequence[int] | None,
    whole_blocks: bool,
    piece: Piece,
    index: int,
) -> T | None:
    extra = () if seed is None else (np.random.default_rng([*seed, index]),)
    result = None
    for rows in reader.blocks_of(piece, whole_blocks):
        result = _merge_present(merge, [result, per_block(rows, *extra)])
    return result
