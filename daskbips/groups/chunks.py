"""Chunks that hold whole series, and that Zarr can write."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import dask

if TYPE_CHECKING:
    import xarray as xr

_CHUNK_BYTES = 2**25

Chunks = dict[Hashable, int]


def chunks_for(variables: Sequence[xr.Variable], dim: str) -> Chunks:
    """One size for each dimension, smaller if series must be joined. Empty if nothing is lazy."""
    lazy = [variable for variable in variables if variable.chunks is not None]
    if not lazy:
        return {}
    lazy.sort(key=lambda variable: (-variable.ndim, variable.dtype == object))
    lead = lazy[0]
    cuts = {name: sizes for own in lazy[::-1] for name, sizes in own.chunksizes.items()}
    if len(lead.chunksizes.get(dim, ())) > 1 and lead.dtype != object:
        wanted = tuple(-1 if name == dim else "auto" for name in lead.dims)
        joined = lead.data.rechunk(wanted, block_size_limit=_CHUNK_BYTES, method="tasks")
        cuts.update(zip(lead.dims, joined.chunks, strict=True))
    whole = {name: -1 for variable in variables for name in variable.dims}
    return whole | {name: max(sizes) or -1 for name, sizes in cuts.items()} | {dim: -1}


def cut(variable: xr.Variable, chunks: Chunks) -> xr.Variable:
    """It forgets how a file chunked it, which a writer would try to keep."""
    own = {name: chunks[name] for name in variable.dims if name in chunks}
    if not own:
        return variable
    if variable.chunks is None:
        return variable.chunk(own)
    # Workers can spill tasks' pieces to disk. The peer-to-peer method's buffers kill small workers.
    method = dask.config.get("array.rechunk.method", None) or "tasks"
    axes = {variable.dims.index(name): size for name, size in own.items()}
    result = variable.copy(deep=False, data=variable.data.rechunk(axes, method=method))
    for key in ("chunks", "chunksizes", "preferred_chunks", "shards"):
        result.encoding.pop(key, None)
    return result
