"""The user's data as it was stored: whole, one block of it, and in boxes that Dask can carry."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
from dask.sizeof import sizeof
from scipy import sparse

from ..core.types import Array
from .columns.identity import refuse_rounded
from .columns.storage import as_series

T = TypeVar("T")

BOXES = np.empty(0, object)
"""The meta of a Dask array that has one Python object in each chunk."""

ROLES = ("X", "y", "sample_weight", "clusters", "the second way of clusters")


class UnequalBlocks(ValueError):
    """Blocks that were paired by position turned out to differ in length."""


class Parts(NamedTuple):
    """All of the predictors, and the vectors beside them, any of which may name a column of X.

    Those are the response, the weights, and the labels of up to two ways of clustering.
    """

    X: Any
    y: Any
    w: Any
    clusters: Any = None
    other_clusters: Any = None


@dataclass(frozen=True)
class Piece:
    """One block as it was stored: a frame or an array, and a series or an array or None.

    ``clusters`` has the labels of each way of clustering. While it is `shared` by the models of
    one task, it keeps what they have ``made`` of it. It may be several ``blocks``, joined.
    """

    X: Any
    y: Any
    w: Any
    clusters: tuple[Any, ...] = ()
    made: dict[Hashable, Any] | None = None
    blocks: int = 1

    def shared(self) -> Piece:
        return replace(self, made={})

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What ``make`` returns, which no caller may change."""
        if self.made is None:
            return make()
        if key not in self.made:
            self.made[key] = make()
        return self.made[key]

    def __len__(self) -> int:
        return self.X.shape[0]

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.X, self.y, self.w, *self.clusters

    def __getitem__(self, rows: slice | Array) -> Piece:
        X, y, w, *ways = (slice_rows(part, rows) for part in self.parts)
        return Piece(X, y, w, tuple(ways))


class Box(np.ndarray):
    """An array of one Python object. Dask needs its true size, to spill it and to place tasks."""


class Once(Protocol):
    """`Piece.once`, or `anew`."""

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T: ...


def anew(key: Hashable, make: Callable[[], T]) -> T:
    return make()


def box(value: Any) -> Array:
    boxed = Box(1, object)
    boxed[0] = value
    return boxed


@sizeof.register(Box)
def _size_of_box(boxed: Box) -> int:
    return sum(map(_size, boxed.flat))


def _size(value: Any) -> int:
    if is_dataclass(value) and not isinstance(value, type):
        return _size([getattr(value, each.name) for each in fields(value)])
    if isinstance(value, dict):
        return _size(list(value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_size, value))
    if sparse.issparse(value):
        return 2 * value.data.nbytes if hasattr(value, "data") else 0
    return int(sizeof(value))


def checked_piece(X: Any, *beside: Any) -> Piece:
    """From one block of each of the `Parts`."""
    y, w, *ways = vectors = [X[part] if isinstance(part, str) else _vector(part) for part in beside]
    for role, part in zip(ROLES[1:], vectors, strict=True):
        if part is not None and len(part) != X.shape[0]:
            raise UnequalBlocks(
                f"X and {role} differ in length: a block has {X.shape[0]} rows of X and "
                f"{len(part)} of {role}. Filter them alike; if only their chunks differ, call "
                "compute_chunk_sizes() on both."
            )
    clusters = tuple(way for way in ways if way is not None)
    for way in clusters:
        refuse_rounded(way, "clusters")
    return Piece(X, y, w, clusters)


def _vector(part: Any) -> Any:
    return part if part is None or isinstance(part, np.ndarray) else as_series(part)


def slice_rows(part: Any, rows: slice | Array) -> Any:
    if part is None:
        return None
    if sparse.issparse(part):
        return part.tocsr()[rows]
    return part.iloc[rows] if isinstance(part, pd.DataFrame | pd.Series) else part[rows]


@dataclass(frozen=True)
class Partitions:
    """Slices of a table or series, one boxed in each chunk, and their lengths."""

    boxes: da.Array
    lengths: tuple[float, ...]


def boxed_chunks(values: Sequence[Any]) -> da.Array:
    boxes = np.concatenate([box(value) for value in values])
    return da.from_array(boxes, chunks=1, name=f"in-memory-{uuid.uuid4().hex}", meta=BOXES)


def block_lengths(part: Any) -> tuple[float, ...] | None:
    if isinstance(part, Partitions):
        return part.lengths
    return part.chunks[0] if isinstance(part, da.Array) else None


def is_data(part: Any) -> bool:
    return part is not None and not isinstance(part, str)
