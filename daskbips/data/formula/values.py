"""Reading what a formula's expression returned, as numbers or as levels."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...core.types import Array
from ..numbers import as_floats, is_numeric, refuse_times
from .analysis import depends_on_partition
from .expression import Expression

Level: TypeAlias = str | int | float | bool


def is_categorical(values: Any, expression: Expression) -> bool:
    if expression.parts.options is not None:
        return True
    if isinstance(values, dict) or np.ndim(values) != 1:
        return False
    series = _series(values)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        refuse_times(series, _describe(expression))
    return not is_numeric(series)


def number_columns(values: Any, expression: Expression) -> Array:
    """The values as a matrix with one column or several."""
    name = _describe(expression)
    if isinstance(values, dict):
        return np.array(list(values.values()), dtype=float).T
    if np.ndim(values) == 0:
        raise depends_on_partition(expression.text)
    if np.ndim(values) == 1:
        return as_floats(_series(values), name)[:, None]
    return np.asarray(values, dtype=float)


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


def factorised(values: Any) -> tuple[Array, list[Level]]:
    """Codes, -1 where missing, and the labels that they stand for."""
    series = _series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes, labels = series.array.codes, series.cat.categories
    else:
        codes, labels = pd.factorize(series)
    levels = [_level(label) for label in labels.tolist()]
    if infinite := [k for k, level in enumerate(levels) if level in (np.inf, -np.inf)]:
        codes = np.where(np.isin(codes, infinite), -1, codes)
    return codes, levels


def missing_inputs(frame: pd.DataFrame, expression: Expression) -> Array:
    """The rows where a column is missing, which a comparison such as ``x > 0`` would hide."""
    missing = np.zeros(len(frame), bool)
    if expression.parts.column is None and not expression.parts.handles_missing:
        for name in expression.columns:
            missing |= frame[name].isna().to_numpy()
    return missing


def _level(label: Any) -> Level:
    label = label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label
    return label if isinstance(label, Level) else str(label)


def _series(values: Any) -> pd.Series:
    return values if isinstance(values, pd.Series) else pd.Series(values, copy=False)


def _describe(expression: Expression) -> str:
    return f"{'Column' if expression.is_column else 'The term'} {expression.text!r}"
