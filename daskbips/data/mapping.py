"""Applying a fitted model to rows, in the container and with the laziness they came in."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from ..core.reliability import about
from ..core.types import Array
from .columns.names import require_columns
from .design import ColumnDesign
from .opening.alignment import Compute
from .opening.containers import (
    as_predictors,
    is_dask_table,
    is_data_array,
    is_dataset,
    is_frame,
    is_table,
)
from .opening.inputs import open_fitted, require_response
from .opening.labels import check_labels, compare_parts
from .opening.selection import available_columns, check_columns, narrowed
from .piece import Parts
from .row_maps import Intervals, LinearMap, ResidualMap, SeveralMaps


def map_rows(X: Any, linear: LinearMap, owner: str) -> Any:
    X = as_predictors(X, not isinstance(linear.design, ColumnDesign))
    named = linear.named if isinstance(linear, ResidualMap) else None
    check_columns(X, linear.design, owner, [] if named is None else [named])
    if is_data_array(X) or is_dataset(X):
        from .opening.labelled import map_samples

        result = map_samples(X, linear.design, linear.columns, linear.values, len(linear.fields))
        if isinstance(linear, Intervals):
            return result.assign_coords(component=linear.fields).to_dataset("component")
        return result.rename(linear.name)
    return _map_flat(X, linear, linear.tail)


def map_several(X: Any, several: SeveralMaps, owner: str) -> Any:
    designs, count = [own.design for own in several.maps], len(several.maps)
    has_formula = not all(isinstance(design, ColumnDesign) for design in designs)
    X = as_predictors(X, has_formula)
    if has_formula:  # then the table's names have become text
        several = replace(several, maps=list(map(_with_text_names, several.maps)))
    for own in several.maps:
        with about(own.name):
            check_columns(X, own.design, owner)
    if is_data_array(X) or is_dataset(X):
        from .opening.labelled import map_samples

        result = map_samples(X, designs[0], several.columns, several.values, count)
        return (
            result.assign_coords(component=range(count))
            .to_dataset("component")
            .rename(dict(enumerate(several.fields)))
        )
    return _map_flat(X, several, (count,))


def _with_text_names(linear: LinearMap) -> LinearMap:
    if not (isinstance(design := linear.design, ColumnDesign) and design.columns):
        return linear
    return replace(linear, design=replace(design, columns=list(design.names)))


def _map_flat(X: Any, linear: LinearMap | SeveralMaps, tail: tuple[int, ...]) -> Any:
    X = narrowed(X, linear.columns) if is_table(X) else X
    if isinstance(X, pd.DataFrame):
        return _reshapable(linear.table(X))
    if is_dask_table(X):
        return X.map_partitions(linear.table, meta=_meta(X, linear))
    if isinstance(X, da.Array):
        return _map_blocks(X, linear.values, tail)
    return linear.values(X)


def map_residuals(given: Any, y: Any, residuals: ResidualMap, owner: str, compute: Compute) -> Any:
    """Shaped like the predictions for ``given``."""
    X = as_predictors(given, not isinstance(residuals.design, ColumnDesign))
    require_response(y, residuals.reader.response is not None, "number", owner)
    if is_data_array(X) or (is_dataset(X) and not isinstance(y, str | None)):
        from .opening.labelled import minus

        plain = LinearMap(residuals.design, residuals.coef, residuals.offset, "", residuals.unknown)
        return (minus(y, map_rows(X, plain, owner), X) / residuals.unit).rename(residuals.name)
    if isinstance(y, str | None):
        available = available_columns(X)
        reader = residuals.reader.beside(y, available)
        if reader.response and reader.lacks_response(available):
            raise ValueError(
                f"Residuals need the response, {reader.response.expression.text!r}. Add its column "
                "to the table, or pass its values as y."
            )
        residuals = replace(residuals, reader=reader, named=y)
        require_columns([*(residuals.columns or ()), *filter(None, [y])], available)
        return map_rows(X, residuals, owner)
    blocks = open_fitted(Parts(given, y, None), residuals.reader, owner, compute)
    residuals, source = replace(residuals, reader=blocks.reader), blocks.source
    X = narrowed(X, residuals.columns) if is_table(X) and not is_dataset(X) else X
    if is_dask_table(X) and is_dask_table(y) and y.ndim == 1 and y.npartitions == X.npartitions:
        return X.map_partitions(
            residuals.table, y, meta=_meta(X, residuals), align_dataframes=False
        )
    of_box = partial(_of_box, residuals, source.unchecked)
    if is_dask_table(X):
        import dask.dataframe as dd

        parts = [dask.delayed(of_box)(boxed, True) for boxed in source.pieces.to_delayed()]
        divisions = X.divisions if len(parts) == X.npartitions and X.known_divisions else None
        return dd.from_delayed(parts, meta=_meta(X, residuals), divisions=divisions)
    lazy = source.pieces.map_blocks(
        of_box,
        chunks=(source.lengths,),
        drop_axis=range(1, source.pieces.ndim),
        meta=np.empty(0),
        name=f"daskbips-residuals-{uuid.uuid4().hex}",
    )
    if isinstance(X, da.Array):
        return lazy
    values = lazy.compute(scheduler="synchronous") if source.in_memory else compute(lazy)
    return pd.Series(values, index=X.index, name=residuals.name) if is_frame(X) else values


def _of_box(
    residuals: ResidualMap, unchecked: tuple[int, ...], boxed: Array, as_series: bool = False
) -> Any:
    piece = boxed.item()
    check_labels(compare_parts(piece, unchecked))
    y = piece.y.to_numpy() if isinstance(piece.y, pd.Series) else piece.y
    return (residuals.table if as_series else residuals.values)(piece.X, y)


def _meta(X: Any, linear: LinearMap | SeveralMaps) -> pd.Series | pd.DataFrame:
    """On the table's own index, which `to_parquet` and `resample` need."""
    from dask.dataframe.dispatch import make_meta

    return linear.table(make_meta(X))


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
