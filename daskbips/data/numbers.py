"""Turning a column or an array into floats, or saying why it is not numbers."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from ..core.types import Array

_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
_TIME_KINDS = {"datetime64", "datetime", "date", "time", "period"}
_DURATION_KINDS = {"timedelta64", "timedelta"}


def is_numeric(values: Any) -> bool:
    """Whether a column holds numbers or booleans, whatever its dtype."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    if pd.api.types.is_object_dtype(values.dtype):
        return pd.api.types.infer_dtype(values, skipna=True) in _NUMBER_KINDS
    return values.dtype.kind in "biuf" or pd.api.types.is_numeric_dtype(values.dtype)


def as_floats(values: Any, name: str) -> Array:
    """A series or an array as C-ordered float64, with NaN for whatever is missing."""
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    if not isinstance(values, pd.Series):
        return np.ascontiguousarray(_array_as_floats(values, name))
    if isinstance(values.dtype, pd.CategoricalDtype) and is_numeric(values.cat.categories):
        values = values.astype(object)
    if not is_numeric(values) and values.notna().any():
        raise not_numbers(values, name)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.ascontiguousarray(values.to_numpy(), dtype=float)
    return np.ascontiguousarray(values.to_numpy(dtype=float, na_value=np.nan))


def _array_as_floats(values: Any, name: str) -> Array:
    if values.dtype.kind in "biuf":
        floats = values.astype(float, copy=False)
        return floats.filled(np.nan) if np.ma.isMaskedArray(floats) else floats
    if values.dtype.kind == "O":
        try:
            return np.where(pd.isna(values), np.nan, values).astype(float)
        except ValueError:
            pass
    if values.ndim == 1:
        return as_floats(pd.Series(values), name)
    return np.column_stack(
        [_array_as_floats(column, f"column 'x{j}'") for j, column in enumerate(values.T)]
    )


def refuse_times(values: pd.Series, name: str) -> None:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in _DURATION_KINDS or values.dtype.kind == "m":
        raise TypeError(
            f"{name} is a timedelta. Turn it into a number in a unit of your choice, such as "
            "column / pd.Timedelta(days=1)."
        )
    if kind in _TIME_KINDS or values.dtype.kind == "M":
        raise TypeError(
            f"{name} is a datetime. Turn it into a number in a unit of your choice, such as "
            "(column - pd.Timestamp('2000-01-01')) / pd.Timedelta(days=1)."
        )


def not_numbers(values: pd.Series, name: str) -> ValueError:
    """The error for text where numbers are needed, quoting the value most likely at fault."""
    refuse_times(values, name)
    texts = values.dropna().astype(str)
    unreadable = texts[pd.to_numeric(texts, errors="coerce").isna()]
    sample = (unreadable if len(unreadable) else texts).iloc[0]
    return ValueError(
        f"{name} holds text, such as {sample!r}, where numbers are needed. If these are numbers, "
        "convert them with pd.to_numeric, or set decimal=, thousands= or na_values= when reading "
        "the file. If they are categories, use the column as a term of a formula."
    )


def as_class_codes(values: Any) -> Array:
    """Floats that are equal where class labels are, in every block alike."""
    series = pd.Series(values)
    if is_numeric(series):
        return as_floats(series, "y")
    codes, labels = pd.factorize(series)
    digests = [hashlib.blake2b(str(label).encode(), digest_size=6).digest() for label in labels]
    return np.array([*(int.from_bytes(digest, "big") for digest in digests), np.nan])[codes]
