"""Reading what a formula's expression returned, as numbers or as levels."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ....core.types import Array
from ...columns.canonical import OtherKind, as_kind
from ...columns.kinds import Kind, Level, as_categorical, as_level, is_coded, kind_of
from ...columns.names import spelt
from ...columns.numbers import as_floats, is_numeric
from ...columns.remedies import is_time, not_a_number_of_days
from ..syntax.analysis import depends_on_partition
from .expression import Expression


@dataclass(frozen=True)
class Factorised:
    """Each row's code, -1 if missing. Each code's ``values``, which sort, and their ``labels``.

    A categorical dtype ``declares`` their order, and may say that it ``is_ordered``.
    """

    codes: Array
    values: list[Any]
    labels: list[Level]
    declares: bool
    is_ordered: bool = False


def is_categorical(values: Any, expression: Expression) -> bool:
    if expression.parts.options is not None:
        return True
    if isinstance(values, dict) or np.ndim(values) != 1:
        return False
    series = _series(values)
    if not is_coded(series):
        _refuse_times(series, expression)
    return not is_numeric(series)


def number_columns(values: Any, expression: Expression, rows: int) -> Array:
    """The values as a matrix with one column or several."""
    if isinstance(values, dict):
        matrix = np.array(list(values.values()), dtype=float).T
    elif np.ndim(values) == 1:
        series, name = _series(values), expression.parts.column
        _refuse_times(series, expression)
        named = series if series.name == name else series.rename(name)
        matrix = as_floats(named, _describe(expression), in_formula=True)[:, None]
    else:
        matrix = np.asarray(values, dtype=float)
    if matrix.ndim != 2 or len(matrix) != rows:
        raise depends_on_partition(expression.text)
    return matrix


def fields_of(values: Any) -> tuple[tuple[str, ...] | None, bool]:
    """The labels of a numeric factor's columns, and whether they span the intercept."""
    metadata = getattr(values, "__formulaic_metadata__", None)
    spans_intercept = bool(metadata and metadata.spans_intercept)
    if isinstance(values, dict):
        return tuple(map(str, values)), spans_intercept
    if np.ndim(values) < 2:
        return None, False
    labels = getattr(metadata, "column_names", None) or range(values.shape[1])
    return tuple(map(str, labels)), spans_intercept


def factorised(values: Any, expression: Expression, rows: int, kind: Kind | None) -> Factorised:
    """Only the distinct values of a column are converted to its ``kind``, if they can be."""
    if np.shape(values) != (rows,):
        raise depends_on_partition(expression.text)
    series = _series(values)
    if is_coded(series):
        coded = as_categorical(series)
        codes, distinct = coded.codes, pd.Series(coded.categories)
    else:
        codes, found = pd.factorize(series.astype("f4") if series.dtype == "f2" else series)
        distinct = pd.Series(found.array, dtype=series.dtype if series.dtype.kind != "S" else None)
    if expression.dialect.reads_kinds:
        kind = kind or kind_of(distinct)
        with suppress(OtherKind):
            distinct = as_kind(distinct, kind)
            distinct = distinct.dt.date if kind.name == "dates" else distinct
    listed = distinct.tolist()
    labels = [as_level(value) for value in listed]
    if odd := [k for k, v in enumerate(labels) if isinstance(v, float) and not np.isfinite(v)]:
        codes = np.where(np.isin(codes, odd), -1, codes)
    return Factorised(codes, listed, labels, is_coded(series), is_coded(series) and coded.ordered)


def _refuse_times(series: pd.Series, expression: Expression) -> None:
    if is_time(series):
        column = expression.parts.column
        code = f"({expression.text})" if column is None else spelt(column)
        raise not_a_number_of_days(kind_of(series), _describe(expression), code, True)


def _series(values: Any) -> pd.Series:
    return values if isinstance(values, pd.Series) else pd.Series(values, copy=False)


def _describe(expression: Expression) -> str:
    return f"{'Column' if expression.is_column else 'The term'} {expression.text!r}"
