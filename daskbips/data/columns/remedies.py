"""Errors for a column that is not numbers, with code that converts it when pasted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import time

import pandas as pd

from .kinds import TIMES, Kind, kind_of
from .names import misread_file_hint, spelt
from .storage import as_series, coded

_COMMAS = r"-?\d{1,3}(,\d{3})+(\.\d+)?"
# Each way of writing numbers, the options that read it, and what to drop and to take for a point.
_NOTATIONS = (
    (rf"{_COMMAS}|-?\d+(\.\d+)?", "thousands=','", ",", ""),
    (r"-?\d+(,\d+)?", "decimal=','", "", ","),
    (r"-?\d{1,3}(\.\d{3})*(,\d+)?", "decimal=',', thousands='.'", ".", ","),
    (r"-?\d{1,3}( \d{3})*(\.\d+)?", "thousands=' '", " ", ""),
    (r"-?\d{1,3}( \d{3})*(,\d+)?", "decimal=',', thousands=' '", " ", ","),
)


def not_numbers(
    values: pd.Series, subject: str, in_formula: bool, was_numbers: bool = False
) -> ValueError | TypeError:
    """Quotes the value most likely at fault. ``subject`` names the column for the reader."""
    kind, name = kind_of(values), "column" if values.name is None else str(values.name)
    code = spelt(name) if in_formula else f"table[{values.name!r}]" if values.name else name
    if is_time(values):
        return not_a_number_of_days(kind, subject, code, in_formula)
    texts = list(map(str, coded(as_series(values).dropna().astype(object))[1].head(2000)))
    if kind.name in ("integers", "numbers", "booleans"):
        return ValueError(
            f"{subject} holds ordered levels, where numbers are needed. Write {code}.astype(float)."
        )
    remedy = misread_file_hint([name]) or f"If these are numbers, {to_numbers(texts, code)}."
    example = first_unreadable(texts)
    if not was_numbers:
        test = f"{code} == {example!r}"
        factor, test = (f"C({code})", f"I({test})") if in_formula else ("the column", test)
        remedy += (
            f" If they are categories, use {factor} as a term of a formula; or for a yes-or-no "
            f"response, {test}."
        )
    return ValueError(
        f"{subject} holds {'objects' if kind.name == 'other' else 'text'}, such as "
        f"{example!r}, where numbers are needed. {remedy}"
    )


def is_time(values: pd.Series) -> bool:
    if (kind := kind_of(values).name) != "other":
        return kind in (*TIMES, "durations")
    first = next(iter(values.dropna().iloc[:1]), None)
    return isinstance(first, time | pd.Period) or hasattr(first, "calendar")  # as cftime's have


def not_a_number_of_days(kind: Kind, subject: str, code: str, in_formula: bool) -> TypeError:
    if kind.name == "other":
        return TypeError(f"{subject} is a datetime. Turn it into a number in a column of its own.")
    if kind.name != "durations":
        zone = ", tz='UTC'" if kind.zone else ""
        code = code if in_formula or kind.name == "times" else f"pd.to_datetime({code})"
        code = f"({code} - pd.Timestamp('2000-01-01'{zone}))"
    days = f"{code} / pd.Timedelta(days=1)"
    return TypeError(
        f"{subject} is a {'timedelta' if kind.name == 'durations' else 'datetime'}. Turn it into a "
        f"number in a unit of your choice, such as {f'I({days})' if in_formula else days}."
    )


def first_unreadable(texts: Sequence[str]) -> str:
    return next((text for text in texts if not _is_number(text)), texts[0])


def to_numbers(texts: Sequence[str], code: str) -> str:
    """How to read these texts as numbers: half a sentence. Both ways, if they are ambiguous."""
    markers = sorted(text for text in texts if not re.search(r"\d", text))
    figures = [text.strip() for text in texts if text not in markers]
    if not figures or len(markers) > 5:
        return "clean them and convert them with pd.to_numeric"
    missing, coerce = ([f"na_values={markers!r}"], ", errors='coerce'") if markers else ([], "")
    readings = [(missing, code)] if all(map(_is_number, figures)) else []
    for pattern, options, dropped, point in () if readings else _NOTATIONS:
        if all(re.fullmatch(pattern, text) for text in figures):
            cleaned = code + (dropped and f".str.replace({dropped!r}, '')")
            cleaned += point and f".str.replace({point!r}, '.')"
            readings.append(([options, *missing], cleaned))
    if not readings:
        return "take out the units, signs and separators, and convert them with pd.to_numeric"
    is_ambiguous = len(readings) > 1 and readings[0][0][0] == _NOTATIONS[0][1]
    return "; or, if the comma is a decimal point, ".join(
        f"write pd.to_numeric({cleaned}{coerce})"
        + (f", or read the file with {', '.join(options)}" if options else "")
        for options, cleaned in readings[: 1 + is_ambiguous]
    )


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", text))
