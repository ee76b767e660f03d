"""A pass whose blocks send parcels to buckets, for sums over more keys than one machine holds."""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Callable, Sequence
from contextvars import Context
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from dask.highlevelgraph import HighLevelGraph

from ..core.types import Array
from ..data.piece import BOXES, Piece, box
from .scheduling import call_here, on_cluster

Parcels = list[tuple[int, Any]]
"""Each with the number of its bucket."""

_BUCKET_BYTES = 2**24
_MOST_BUCKETS = 2**15


@dataclass(frozen=True)
class Shuffle:
    """``unpack`` gets a bucket's parcels, and ``merge`` what it made of several buckets.

    Parcels come in the order of their blocks, so the result does not depend on the scheduler.
    ``size`` bounds the bytes of all of them together.
    """

    unpack: Callable[[Sequence[Any]], Any]
    merge: Callable[[Sequence[Any]], Any]
    size: float

    @property
    def buckets(self) -> int:
        return buckets_for(self.size)

    def unpack_here(self, parcels: Parcels) -> Sequence[Any]:
        """Each bucket's result."""
        buckets: dict[int, list[Any]] = {}
        for bucket, parcel in parcels:
            buckets.setdefault(bucket, []).append(parcel)
        return call_here([partial(self.unpack, buckets[bucket]) for bucket in sorted(buckets)])


def buckets_for(size: float) -> int:
    return int(min(size // _BUCKET_BYTES + 1, _MOST_BUCKETS))


def fit_here(shuffles: Sequence[Shuffle]) -> bool:
    """Whether blocks run on this machine, and any parcels fit easily in its memory."""
    from distributed.system import MEMORY_LIMIT

    size = sum(shuffle.size for shuffle in shuffles)
    return not shuffles or (not on_cluster() and size < MEMORY_LIMIT / 4)


def joined_parcels(parts: Sequence[Parcels]) -> Parcels:
    return [parcel for parcels in parts for parcel in parcels]


def shuffled(
    name: str,
    pieces: da.Array,
    pack: Callable[[Piece, int], Parcels],
    unpack: Callable[[Sequence[Any]], Any],
    buckets: int,
) -> da.Array:
    """Each bucket's result in a box, by way of the workers' disks; None if it got nothing.

    Dask moves a table with one row for each parcel, which costs far less than one for each key.
    """
    packed = pieces.map_blocks(
        partial(_packed, pack),
        chunks=((np.nan,) * pieces.numblocks[0],),
        drop_axis=range(1, pieces.ndim),
        meta=np.empty(0, np.uint8),
        name=f"daskbips-{name}-{uuid.uuid4().hex}",
    )
    # A DataFrame flattens the graph that it is made from, which drops the annotations. So it gets
    # the keys of `packed` without their tasks, and the user's layers are put under it afterwards.
    keys_only = da.Array({}, packed.name, packed.chunks, dtype=packed.dtype)
    method = "p2p" if on_cluster() else "disk"
    # Within `dask.annotate`, a DataFrame would warn that it ignores what the layer below keeps.
    boxes = Context().run(_by_bucket, keys_only, unpack, buckets, method)
    graph = HighLevelGraph.from_collections(boxes.name, dict(boxes.dask), dependencies=[packed])
    return da.Array(graph, boxes.name, boxes.chunks, meta=BOXES)


def _by_bucket(packed: da.Array, unpack: Callable[..., Any], buckets: int, method: str) -> da.Array:
    import dask.dataframe as dd

    table = dd.from_dask_array(packed).map_partitions(_unpickled, meta=parcel_table([], 0))
    table = in_buckets(table, buckets, method)
    return table.map_partitions(partial(_unpacked, unpack), meta=BOXES, enforce_metadata=False)


def in_buckets(table: Any, buckets: int, method: str | None = None) -> Any:
    """A lazy `parcel_table`, with a partition for each bucket."""
    return table.set_index("bucket", divisions=[*range(buckets), buckets], shuffle_method=method)


def _packed(pack: Callable[..., Parcels], boxed: Array, block_id: tuple[int, ...]) -> Array:
    # As bytes, a parcel has a size that Dask can see, and so keep within a worker's memory.
    index = block_id[0]
    parcels = [(bucket, pickle.dumps(parcel, 5)) for bucket, parcel in pack(boxed.item(), index)]
    # The table is bytes too, as Dask would turn an array of objects into text.
    return np.frombuffer(pickle.dumps(parcel_table(parcels, index), 5), np.uint8)


def parcel_table(parcels: Sequence[tuple[int, Any]], block: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "bucket": np.array([bucket for bucket, _ in parcels], np.int64),
            "order": (block << 32) + np.arange(len(parcels), dtype=np.int64),
            "parcel": pd.Series([parcel for _, parcel in parcels], dtype=object),
        }
    )


def opened_parcels(table: pd.DataFrame) -> list[Any]:
    """Those of a `parcel_table`, unpickled, in the order of their blocks."""
    return [pickle.loads(parcel) for parcel in table.sort_values("order")["parcel"]]


def _unpickled(packed: pd.Series) -> pd.DataFrame:
    return pickle.loads(packed.to_numpy().data)


def _unpacked(unpack: Callable[..., Any], table: pd.DataFrame) -> Array:
    parcels = opened_parcels(table)
    return box(unpack(parcels) if parcels else None)
