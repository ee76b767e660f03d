"""Results for each row or each block, as Dask arrays that are computed when the user asks."""

import uuid
from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np

from ..core.algebra.rows import Rows
from ..core.types import Array
from ..data.blocks import Blocks, Reader
from ..data.opening.labels import check_labels, compare_parts


def per_row(name: str, blocks: Blocks, function: Callable[[Rows], Array]) -> da.Array:
    """One value for each row of the input; zero for a row that a fit would leave out."""
    pieces = blocks.source.pieces
    return pieces.map_blocks(
        partial(_row_values, blocks.reader, blocks.source.unchecked, function),
        chunks=(blocks.source.lengths,),
        drop_axis=range(1, pieces.ndim),
        meta=np.empty(0),
        name=f"daskbips-{name}-{uuid.uuid4().hex}",
    )


def per_block(name: str, blocks: Blocks, function: Callable[[Rows], Array]) -> da.Array:
    """One vector for each block, as wide as the design; zeros for a block without rows."""
    pieces, width = blocks.source.pieces, len(blocks.reader.design.names)
    return pieces.map_blocks(
        partial(_block_vector, blocks.reader, blocks.source.unchecked, function),
        chunks=((1,) * pieces.numblocks[0], (width,)),
        new_axis=range(pieces.ndim, 2),
        meta=np.empty((0, 0)),
        name=f"daskbips-{name}-{uuid.uuid4().hex}",
    )


def _row_values(
    reader: Reader, unchecked: tuple[int, ...], function: Callable[[Rows], Array], boxed: Array
) -> Array:
    check_labels(compare_parts(boxed.item(), unchecked))
    parts = [np.empty(0)]
    for piece in reader.split(boxed.item()):
        rows = reader.all_rows(piece)
        usable, values = rows.usable(), np.zeros(len(rows))
        values[usable] = function(rows[usable])
        parts.append(values)
    return np.concatenate(parts)


def _block_vector(
    reader: Reader, unchecked: tuple[int, ...], function: Callable[[Rows], Array], boxed: Array
) -> Array:
    check_labels(compare_parts(boxed.item(), unchecked))
    rows = reader.all_rows(boxed.item())
    rows = rows[rows.usable()]
    return (function(rows) if len(rows) else np.zeros(rows.X.shape[1]))[None]
