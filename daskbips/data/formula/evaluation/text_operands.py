"""Text where a term expects numbers, dates or a condition: one stray "?" in a file makes it."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...columns.canonical import TEXT
from ...columns.names import spelt
from ...columns.numbers import BOOLEANS

_DENIAL = r"\s*(?:0+(?:[.,]0*)?|f|false|n|no|off)\s*"
_YEAR_LAST = r"\s*\d{1,2}(?:[-/]\d{1,2}[-/]\d\d(?:\d\d)?|\.\d{1,2}\.\d{4})(?:[ T].*)?"


def refuse_false_truth(values: Any) -> None:
    """Python takes any text but the empty one for true."""
    if _is_text(values) and (denial := _first_match(values, _DENIAL, case=False)):
        raise RuntimeError(
            f"the text {denial!r} would count as true. Compare it, as in "
            f"{_code(values)} != {denial!r}."
        )


def refuse_false_order(*operands: Any) -> None:
    """Text is in alphabetical order, in which 5 follows 12, and 20/01 follows 15/06."""
    for texts in filter(_is_text, operands):
        if any(map(_is_number, operands)):
            raise TypeError("text cannot be above or below a number")
        if date := _first_match(texts, _YEAR_LAST):
            raise RuntimeError(
                f"dates such as {date!r} are text, and would be compared alphabetically. "
                "Parse them with their format, as in "
                f"pd.to_datetime({_code(texts)}, format='%d/%m/%Y')."
            )


def alike(left: Any, right: Any) -> tuple[Any, Any]:
    """The sides of an equality. Text equals a number that it spells: "06" and "6.0" equal 6."""
    constants = right if isinstance(right, list | tuple) else [right]
    if (_is_text(left) or _is_text(right)) and any(map(_is_number, [left, *constants])):
        return _plain(left), _plain(right)
    return left, right


def _plain(value: Any) -> Any:
    """As text, with one spelling for each number. As in Python, True is 1."""
    if isinstance(value, pd.Series):
        codes, distinct = pd.factorize(value)
        texts = pd.array(_plain(distinct.tolist()), TEXT).take(codes, allow_fill=True)
        return pd.Series(texts, value.index, name=value.name)
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    with suppress(ArithmeticError):
        return str(Decimal(BOOLEANS.get(str(value), str(value))).normalize())
    return str(value)


def _first_match(texts: pd.Series, pattern: str, case: bool = True) -> str | None:
    distinct = texts.drop_duplicates()
    return next(iter(distinct[distinct.str.fullmatch(pattern, case=case, na=False)]), None)


def _code(values: pd.Series) -> str:
    return "column" if values.name is None else spelt(str(values.name))


def _is_text(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype == TEXT


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)
