"""The pass that selects the rows with the most extreme predictors."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..core.algebra.rows import Rows, concatenate
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows


def extreme_rows(blocks: Blocks, per_end: int) -> Steps[Rows]:
    """For each column in turn, the rows at its two ends among those not yet taken."""
    rows = yield from over_rows(
        "extremes", blocks, partial(_finalists, per_end), partial(_merge, per_end)
    )
    left = np.ones(len(rows), bool)
    for column in rows.array.T:
        order = np.flatnonzero(left)[np.argsort(column[left], kind="stable")]
        left[order[:per_end]] = left[order[-per_end:]] = False
    return rows[~left]


def _finalists(per_end: int, rows: Rows) -> Rows:
    """Each column's extremes, with spares for those that earlier columns will have taken."""
    kept = np.zeros(len(rows), bool)
    for j, column in enumerate(rows.array.T):
        depth = (2 * j + 1) * per_end
        if 2 * depth >= len(rows):
            return rows
        order = np.argpartition(column, [depth, len(rows) - depth])
        kept[order[:depth]] = kept[order[-depth:]] = True
    return rows[kept]


def _merge(per_end: int, parts: Sequence[Rows]) -> Rows:
    return _finalists(per_end, concatenate(parts))
