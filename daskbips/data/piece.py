"""One block of the user's data, as it was stored, and the box that carries it through Dask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.types import Array

BOXES = np.empty(0, object)
"""The meta of a Dask array that has one Python object in each chunk."""

ROLES = ("X", "y", "sample_weight")


class UnequalBlocks(ValueError):
    """Blocks that were paired by position turned out to differ in length."""


@dataclass(frozen=True)
class Piece:
    """One block as it was stored: a frame or an array, and a series or an array or None."""

    X: Any
    y: Any
    w: Any

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: slice) -> Piece:
        return Piece(*(slice_rows(part, rows) for part in (self.X, self.y, self.w)))


def box(value: Any) -> Array:
    boxed = np.empty(1, object)
    boxed[0] = value
    return boxed


def checked_piece(X: Any, y: Any, w: Any) -> Piece:
    y, w = (X[part] if isinstance(part, str) else part for part in (y, w))
    for role, part in zip(ROLES[1:], (y, w), strict=True):
        if part is not None and len(part) != len(X):
            raise UnequalBlocks(
                f"X and {role} differ in length: a block has {len(X)} rows of X and {len(part)} "
                f"of {role}. Filter them alike; if only their chunks differ, call "
                "compute_chunk_sizes() on both."
            )
        if (
            isinstance(X, pd.DataFrame)
            and isinstance(part, pd.Series)
            and _is_reordered(X.index, part.index)
        ):
            raise ValueError(
                f"{role} has the index labels of X in another order, so rows could be matched by "
                "label or by position. Make it a column of X and pass the column's name, or pass "
                "its values as an array to match by position."
            )
    return Piece(X, y, w)


def _is_reordered(first: pd.Index, second: pd.Index) -> bool:
    return not first.equals(second) and bool(first.isin(second).all() & second.isin(first).all())


def slice_rows(part: Any, rows: slice) -> Any:
    if part is None:
        return None
    return part.iloc[rows] if isinstance(part, pd.DataFrame | pd.Series) else part[rows]
