"""One read whose requests do not all go the same way: some through a shuffle, some to stay."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da

from ..core.types import Array
from ..data.opening.source import Source
from ..data.piece import BOXES, Piece, box
from .reductions import tree
from .requests import Work
from .scheduling import compute, persist
from .shuffle import Parcels, Shuffle, shuffled
from .tasks import merge_each, work_on_piece


def _as_it_is(result: Any) -> Any:
    return result


@dataclass(frozen=True)
class Route:
    """The way of one request's results, and how the coordinator will ``finish`` them.

    If it ``stays_on_workers``, the result is a lazy array with a box for each bucket.
    """

    work: Work
    shuffle: Shuffle | None = None
    stays_on_workers: bool = False
    finish: Callable[[Any], Any] = _as_it_is


def through_shuffle(name: str, source: Source, routes: Sequence[Route]) -> list[Any]:
    """Plain results travel as parcels too: a second branch of the graph might read again."""
    buckets = max(route.shuffle.buckets for route in routes if route.shuffle)
    works, are_parcels = [r.work for r in routes], [r.shuffle is not None for r in routes]
    pack = partial(_pack, works, are_parcels, buckets / source.tasks.numblocks[0])
    unpack = partial(_unpack, [r.shuffle.unpack if r.shuffle else r.work.merged for r in routes])
    boxes = shuffled(name, source.tasks, pack, unpack, buckets)
    returning = [k for k, route in enumerate(routes) if not route.stays_on_workers]
    if len(routes) > max(len(returning), 1):  # several branches follow, and none may read again
        boxes = persist(boxes)
    results: list[Any] = [
        _picked(name, boxes, k).blocks[: route.shuffle.buckets]
        if route.stays_on_workers and route.shuffle
        else None
        for k, route in enumerate(routes)
    ]
    if returning:
        merges = [r.shuffle.merge if r.shuffle else r.work.merged for r in routes]
        merge = partial(merge_each, [merges[k] for k in returning])
        found = compute(tree(name, merge, _picked(name, boxes, returning))).item()
        for k, result in zip(returning, found or [None] * len(returning), strict=True):
            results[k] = result
    return results


def _pack(
    works: Sequence[Work], are_parcels: Sequence[bool], per_block: float, piece: Piece, index: int
) -> Parcels:
    """Each parcel, with the position of its request. Plain results keep their blocks' order."""
    return [
        (bucket, (k, parcel))
        for k, result in enumerate(work_on_piece(works, piece, index))
        if result is not None
        for bucket, parcel in (result if are_parcels[k] else [(int(index * per_block), result)])
    ]


def _unpack(unpackers: Sequence[Callable[..., Any]], parcels: Sequence[Any]) -> list[Any]:
    each = [[parcel for j, parcel in parcels if j == k] for k in range(len(unpackers))]
    return [unpack(own) if own else None for unpack, own in zip(unpackers, each, strict=True)]


def _picked(name: str, boxes: da.Array, which: int | list[int]) -> da.Array:
    label = f"daskbips-{name}-pick-{uuid.uuid4().hex}"
    return boxes.map_blocks(partial(_pick, which), meta=BOXES, name=label)


def _pick(which: int | list[int], boxed: Array) -> Array:
    if (results := boxed.item()) is None:
        return boxed
    return box(results[which] if isinstance(which, int) else [results[k] for k in which])
