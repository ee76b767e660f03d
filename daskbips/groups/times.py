"""A cube's times as numbers that a slope can be per."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.types import Array
from ..data.formula.syntax.quoting import QUOTED

if TYPE_CHECKING:
    import xarray as xr

_YEARS = {"century": 100, "decade": 10, "year": 1, "month": 1 / 12}
_DAYS = {"week": 7, "day": 1, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
UNITS = (*_YEARS, *_DAYS)


def as_times(steps: pd.Index) -> pd.Index | None:
    """As an index of cftime's or pandas' times or durations; None if they are something else."""
    steps = steps.to_timestamp() if isinstance(steps, pd.PeriodIndex) else steps
    if pd.api.types.infer_dtype(steps) in ("date", "datetime"):
        steps = pd.DatetimeIndex(steps)
    return steps if hasattr(steps, "calendar") or steps.dtype.kind in "Mm" else None


def as_numbers(given: pd.Index, unit: str) -> Array:
    """Times count from the earliest, in their own calendar's units. Anything else is kept."""
    if (steps := as_times(given)) is None:
        return given.to_numpy()
    calendar = getattr(steps, "calendar", None)
    if calendar is not None:  # their differences may be too long for pandas
        seconds = np.array([span.total_seconds() for span in steps.to_numpy() - steps.min()])
    else:
        steps = steps.as_unit("us")
        seconds = (steps - steps.min()).total_seconds().to_numpy()
    year = _DAYS_IN_A_YEAR.get(str(calendar), 365.25)
    return seconds / 86400 / (_DAYS[unit] if unit in _DAYS else _YEARS[unit] * year)


def with_date_parts(data: xr.Dataset, formula: str) -> tuple[xr.Dataset, str, list[str]]:
    """Make a coordinate of each part such as ``time.dt.month``, and quote it in the formula.

    xarray works those out for any calendar, and must before the times become numbers.
    """
    parts = {}

    def quote(match: re.Match[str]) -> str:
        if match["name"] not in data.coords:
            return match[0]
        parts[match[0]] = getattr(data[match["name"]].dt, match["part"]).variable
        return f"`{match[0]}`"

    pattern = rf"{QUOTED.pattern}|(?<![\w.])(?P<name>\w+)\.dt\.(?P<part>\w+)\b(?!\()"
    try:
        formula = re.sub(pattern, quote, formula)
    except AttributeError as error:
        raise ValueError(f"Cannot take a part of a date in {formula!r}: {error}") from error
    return data.assign_coords(parts), formula, list(parts)
