"""The door of a formula: a block's columns, read as the kinds that the fit found them to be."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....core.types import Array
from ...columns.canonical import OtherKind, as_kind, levels_of
from ...columns.kinds import NUMERIC, Kind, Level, as_categorical, is_coded, kind_of
from ...columns.numbers import as_floats, is_numeric, spells_booleans
from ...columns.remedies import not_numbers
from ...design import MAX_TERMS
from ..syntax.analysis import Analysis
from .expression import Expression, Operands


def kinds_in(frame: pd.DataFrame, expression: Expression) -> tuple[Kind, ...]:
    """The kinds that this block's columns have. Categories count only if their order can."""
    return tuple(_kind(frame[name], name, expression.parts) for name in expression.columns)


def _kind(column: pd.Series, name: str, parts: Analysis) -> Kind:
    if parts.column is not None:
        return kind_of(column)
    if "decode" in parts.attributes:
        return Kind("other")
    if is_coded(column):
        coded = as_categorical(column)
        if (coded.ordered or name in parts.coded) and len(coded.categories) <= 10 * MAX_TERMS:
            return Kind("levels", levels=levels_of(coded.categories))
    is_flags = "str" not in parts.attributes and spells_booleans(column)
    return Kind("booleans") if is_flags else kind_of(column)


def operands_of(frame: pd.DataFrame, expression: Expression, kinds: Sequence[Kind]) -> Operands:
    present = np.ones(len(frame), bool)
    for group in expression.parts.needs:
        present &= ~np.logical_and.reduce([_is_missing(frame[name]) for name in group])
    if not expression.dialect.reads_kinds:
        columns = {name: _as_stored(frame[name]) for name in expression.columns}
        return Operands({name: _rows(c, present) for name, c in columns.items()}, {}, present)
    columns, found = {}, dict(zip(expression.columns, kinds, strict=True))
    for name, kind in found.items():
        column = _rows(frame[name], present)
        try:
            columns[name] = as_kind(column, kind)
        except OtherKind:
            if name not in expression.parts.cast:
                raise change_of_type(column, kind) from None
            columns[name] = as_kind(column, kind_of(column))
    return Operands(columns, found, present)


def change_of_type(column: pd.Series, fitted: Kind, levels: Sequence[Level] = ()) -> Exception:
    name, own = column.name, kind_of(column)
    change = f"Column {name!r} has changed type: it held {fitted} in fit, and now"
    if fitted.name in NUMERIC and own.name in ("text", "mixed"):
        return not_numbers(column, change, False, was_numbers=True)
    code = f"table[{name!r}]"
    if fitted.name == "text":
        # One missing value turns whole numbers into floats, and "102" into "102.0".
        code += ".convert_dtypes().astype('string')"
        widths = {len(str(level)) for level in levels}
        if len(widths) == 1 and any(str(level).startswith("0") for level in levels):
            code += f".str.zfill({widths.pop()})"
    elif own.name == "times" and fitted.name in ("times", "dates"):
        code += f".dt.tz_localize({fitted.zone!r})"
    elif own.name == "text" and fitted.name in ("times", "dates", "durations"):
        function = "to_timedelta" if fitted.name == "durations" else "to_datetime"
        code = f"pd.{function}({code}{', utc=True' if fitted.zone else ''})"
    else:
        return ValueError(f"{change} holds {own}. Convert it back.")
    example = column.dropna().iloc[:1].tolist()[0]
    return ValueError(f"{change} holds {own}, such as {example!r}. Convert it with {code}.")


def _is_missing(column: pd.Series) -> Array:
    if column.dtype.kind == "f":  # Arrow tells NaN from null
        return np.isnan(column.to_numpy(float, na_value=np.nan))
    return column.isna().to_numpy()


def _rows(column: pd.Series, present: Array) -> pd.Series:
    return column if present.all() else column[present].reset_index(drop=True)


def _as_stored(column: pd.Series) -> pd.Series:
    if pd.api.types.is_bool_dtype(column.dtype) or not is_numeric(column):
        return column.reset_index(drop=True)
    return pd.Series(as_floats(column, str(column.name)), copy=False)
