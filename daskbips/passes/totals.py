"""A pass that adds up one array from each block."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows


def total(
    name: str,
    blocks: Blocks,
    per_block: Callable[[Rows], Array],
    whole_blocks: bool = False,
) -> Steps[Array]:
    merge = partial(np.sum, axis=0)
    return over_rows(name, blocks, per_block, merge, whole_blocks=whole_blocks)
