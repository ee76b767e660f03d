"""Keeping what a pass has made, as a source for many more.

It stays in this process if it is small, or if the data was there already. Otherwise it stays with
a cluster's workers, which spill it and remake what is lost; or without a cluster, in files.
"""

from __future__ import annotations

import os
import pickle
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.types import Array
from ..data.opening.source import Source
from ..data.piece import BOXES, box, boxed_chunks
from .requests import Work
from .scheduling import call_here, on_cluster, persist
from .shuffle import Parcels, Shuffle

# In bytes. From a cluster no more comes to the coordinator than a subsample may take.
_MOST_FROM_THREADS, _MOST_FROM_CLUSTER = 2**28, 2**26


@dataclass(frozen=True)
class Spilled:
    """A value that is pickled in a file, from some ``offset`` on."""

    path: str
    offset: int = 0

    def load(self) -> Any:
        with open(self.path, "rb") as file:
            file.seek(self.offset)
            return pickle.load(file)


def spill(folder: str, values: Sequence[Any]) -> list[Spilled]:
    """Into one new file."""
    path, spilled = os.path.join(folder, uuid.uuid4().hex), []
    with open(path, "wb") as file:
        for value in values:
            spilled.append(Spilled(path, file.tell()))
            pickle.dump(value, file, 5)
    return spilled


def stays_here(source: Source, size: float) -> bool:
    """Whether so many bytes, made from this source, are kept in this process's memory."""
    most = _MOST_FROM_CLUSTER if on_cluster() else _MOST_FROM_THREADS
    return bool(source.in_memory) or size <= most


def kept_here(pieces: Sequence[Any]) -> Source:
    pieces = [piece for piece in pieces if piece is not None] or [None]
    return Source(boxed_chunks(pieces), (np.nan,) * len(pieces), pieces, is_kept=True)


def kept_from_parcels(shuffle: Shuffle, parcels: Parcels | None) -> Source:
    return kept_here(shuffle.unpack_here(parcels or []))


def kept_on_workers(boxes: Any) -> Source:
    return Source(persist(boxes), (np.nan,) * boxes.numblocks[0], is_kept=True)


def spilling_parcels(folder: str, work: Work) -> Work:
    """The same work, but it leaves a block's parcels in a file."""
    return replace(work, per_block=partial(_spilled_parcels, folder, work.per_block))


def kept_in_files(folder: str, shuffle: Shuffle, parcels: Parcels | None) -> Source:
    """From parcels that are `Spilled`."""
    parcels = parcels or []
    spilling = replace(shuffle, unpack=partial(_spilled_bucket, folder, shuffle.unpack))
    buckets = spilling.unpack_here(parcels)
    for path in {parcel.path for _, parcel in parcels}:
        os.remove(path)
    return kept_here(buckets)


def _spilled_parcels(folder: str, per_block: Callable[..., Parcels], *args: Any) -> Parcels:
    parcels = per_block(*args)
    spilled = spill(folder, [parcel for _, parcel in parcels])
    return [(bucket, own) for (bucket, _), own in zip(parcels, spilled, strict=True)]


def _spilled_bucket(folder: str, unpack: Callable[..., Any], parcels: Sequence[Spilled]) -> Spilled:
    return spill(folder, [unpack([parcel.load() for parcel in parcels])])[0]


def remade(source: Source, change: Callable[[Any], Any]) -> Source:
    """A kept source with each piece changed, in the place where it was."""
    if source.in_memory:
        return kept_here(call_here([partial(_changed, change, own) for own in source.in_memory]))
    name = f"daskbips-remade-{uuid.uuid4().hex}"
    boxes = source.pieces.map_blocks(partial(_changed_box, change), meta=BOXES, name=name)
    return replace(source, pieces=persist(boxes))


def _changed(change: Callable[[Any], Any], piece: Any) -> Any:
    if not isinstance(piece, Spilled):
        return None if piece is None else change(piece)
    (changed,) = spill(os.path.dirname(piece.path), [change(piece.load())])
    os.remove(piece.path)
    return changed


def _changed_box(change: Callable[[Any], Any], boxed: Array) -> Array:
    return box(_changed(change, boxed.item()))
