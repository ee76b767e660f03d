"""The operations whose plain form would overflow, or show how a column is stored or cut."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..canonical import TEXT, as_kind
from ..kinds import TIMES, Kind, is_coded, kind_of

_LONGEST_REPEAT = 10_000
_LARGEST = 2.0**63 - 2**13  # leaves room for the rounding of an estimate


class CountsTicks(TypeError):
    """A time was cast to a number, which counts in whatever unit it is stored in."""


def exactly(name: str, function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    """Arithmetic that is exact on integers while they fit in 64 bits, and in floats beyond.

    Trying floats first also keeps a constant such as ``9**9**9`` from taking for ever.
    """
    if name not in ("add", "subtract"):
        operands = _without_text(name, operands)
    letters = {_letter(operand) for operand in operands}
    if not (letters <= set("biu") and letters != {"b"}):
        return function(*operands, **options)
    floats = [_converted(operand, float) for operand in operands]
    estimate = floats[0] * 2.0 ** floats[1] if name == "left_shift" else function(*floats)
    rough = np.asarray(estimate)
    if (np.abs(rough) >= _LARGEST).any() or (rough != np.floor(rough)).any():
        return estimate
    if name == "power" and (np.asarray(floats[1]) < 0).any():
        return estimate
    # Wrapping round changes nothing in a result that is known to fit.
    return function(*(_converted(operand, np.int64) for operand in operands), **options)


def _letter(value: Any) -> str:
    if hasattr(value, "dtype"):
        return str(value.dtype.kind)
    return {bool: "b", int: "i"}.get(type(value), "O")


def _converted(value: Any, dtype: type) -> Any:
    if not hasattr(value, "astype"):
        return float(value) if dtype is float else value
    if dtype is not float and (value.dtype.kind == "u" and value.dtype.itemsize == 8):
        return value
    return value.astype("Int64" if dtype is not float and np.any(pd.isna(value)) else dtype)


def _without_text(name: str, operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """Python would repeat or format text, and compute on objects without a bound."""
    lists = [each for each in operands if isinstance(each, list | tuple)]
    counts = [each for each in operands if isinstance(each, int | np.integer)]
    if name == "multiply" and lists and counts:
        if max(np.size(lists[0]), len(lists[0])) * int(counts[0]) > _LONGEST_REPEAT:
            raise ValueError(f"a list may be repeated to {_LONGEST_REPEAT} items at most")
        if np.asarray(lists[0]).dtype.kind in "biuf":
            return operands
    checked = []
    for operand in operands:
        if isinstance(operand, list | tuple | str | bytes):
            operand = np.asarray(operand)
        if hasattr(operand, "dtype") and operand.dtype.kind in "OSUT":
            if kind_of(pd.Series(np.ravel(operand))).name not in (
                "booleans",
                "integers",
                "numbers",
            ):
                raise TypeError("text cannot be used in arithmetic")
            operand = operand.astype(float)
        checked.append(operand)
    return tuple(checked)


def cast(values: Any, dtype: Any, *args: Any, **options: Any) -> Any:
    """``values.astype(dtype)``."""
    if _letter(values) not in "Mm":
        return values.astype(dtype, *args, **options)
    target = pd.api.types.pandas_dtype(dtype)
    if target.kind in "iuf":
        raise CountsTicks
    if isinstance(values, pd.Series) and (target.kind == "U" or isinstance(target, pd.StringDtype)):
        # pandas leaves out the time of day only if no row has one.
        clock = values.dt.tz_localize(None) if values.dtype.kind == "M" else values
        whole = (clock == clock.dt.floor("D")).to_numpy()
        return pd.concat([values[rows].astype(str) for rows in (whole, ~whole)]).sort_index()
    return values.astype(dtype, *args, **options)


def filled(values: pd.Series, kind: Kind, value: Any, **options: Any) -> pd.Series:
    """``column.fillna(value)``, in the dtype of a column that had nothing missing."""
    if is_coded(values):
        if np.ndim(value) == 0 and value not in values.cat.categories:
            values = values.cat.add_categories([value])
        return values.fillna(value, **options)
    own = kind_of(pd.Series(value))
    if kind.name not in (*TIMES, "durations") and (own.name == "text") != (values.dtype == TEXT):
        return as_kind(values.astype(object).fillna(value, **options), Kind("mixed"))
    if kind.name == "booleans" and own.name != "booleans":
        return values.astype(float).fillna(value, **options)
    value = 1 * value if own.name == "booleans" and values.dtype.kind == "f" else value
    return as_kind(values.fillna(value, **options), kind)


def method(name: str) -> Callable[..., Any]:
    return lambda values, *args, **options: getattr(values, name)(*args, **options)


NAMESPACE = {
    "__exactly__": exactly,
    "__cast__": cast,
    "__filled__": filled,
    "__method__": method,
    "__operator__": operator,
}
