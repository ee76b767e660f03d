"""Applying a fitted model to rows, in the container and with the laziness they came in."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd

from ..core.types import Array
from .blocks import Reader
from .containers import as_predictors, is_dask_table, is_data_array, is_dataset
from .design import ColumnDesign, Design
from .piece import Piece
from .selection import check_columns


@dataclass(frozen=True)
class LinearMap:
    """``offset + predictors @ coef``, and NaN for a row with a missing or infinite predictor."""

    design: Design
    coef: Array
    offset: float
    name: str

    def values(self, X: Any) -> Array:
        parts = [np.empty((0, *self.coef.shape[1:]))]
        for piece in Reader(self.design).split(Piece(X, None, None)):
            with np.errstate(invalid="ignore"):
                values = self.design.matrix(piece.X).predictions(self.coef)
            parts.append(np.where(np.isfinite(values), values + self.offset, np.nan))
        return np.concatenate(parts)

    def table(self, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
        values = self.values(frame)
        if values.ndim == 1:
            return pd.Series(values, index=frame.index, name=self.name)
        return pd.DataFrame(values, index=frame.index).add_prefix(self.name)


def map_rows(X: Any, linear: LinearMap, owner: str) -> Any:
    X = as_predictors(X, not isinstance(linear.design, ColumnDesign))
    check_columns(X, linear.design, owner)
    tail = linear.coef.shape[1:]
    if is_data_array(X) or is_dataset(X):
        from .labelled import map_samples

        return map_samples(X, linear.design, linear.values, sum(tail)).rename(linear.name)
    if isinstance(X, pd.DataFrame):
        return _reshapable(linear.table(X))
    if is_dask_table(X):
        from dask.dataframe.dispatch import make_meta

        X = X if linear.design.columns is None else X[list(linear.design.columns)]
        return X.map_partitions(linear.table, meta=linear.table(make_meta(X)))
    if isinstance(X, da.Array):
        return _map_blocks(X, linear.values, tail)
    return linear.values(X)


def _reshapable(result: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """scikit-learn's meta-estimators call ``reshape`` on a prediction, and a Series has none.

    A subclass would do too, but would no longer compare equal to a Series in users' tests.
    """
    if isinstance(result, pd.Series):
        object.__setattr__(result, "reshape", partial(_reshaped, result.to_numpy()))
    return result


def _reshaped(values: Array, *shape: Any) -> Array:
    return values.reshape(*shape).copy()


def _map_blocks(X: da.Array, function: Callable[[Any], Array], tail: tuple[int, ...]) -> da.Array:
    return X.map_blocks(
        function,
        chunks=(X.chunks[0], *tail),
        drop_axis=[] if tail else [1],
        meta=np.empty((0, *tail)),
        name=f"daskbips-predict-{uuid.uuid4().hex}",
    )
