"""The steps along a cube's dimension: their order, their times as numbers, and their cycles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core.reliability import warn
from ..core.types import Array
from ..data.formula.parsing import ParsedFormula
from .times import UNITS, Times, times_in

if TYPE_CHECKING:
    import xarray as xr

_PERIODS = (4, 7, 12, 24, 52, 365)  # in steps, where those are plain numbers


@dataclass(frozen=True)
class Cycle:
    """How many ``turns`` each step is from the first, and the ``term`` that would fit the cycle."""

    name: str
    turns: Array
    term: str


@dataclass(frozen=True)
class Steps:
    """``order`` sorts them, unless they are sorted. ``units`` has each coordinate of times."""

    order: Array | None
    cycles: tuple[Cycle, ...]
    units: dict[str, str]


def in_steps(
    data: xr.Dataset, dim: str, formula: ParsedFormula, unit: str | None, is_serial: bool
) -> tuple[xr.Dataset, Steps]:
    """The data with numbers for the times in its index, and for others that are terms."""
    along = [str(name) for name, own in data.coords.items() if own.dims == (dim,)]
    along.sort(key=lambda name: (name not in formula.columns, name != dim))
    times = {name: own for name in along if (own := times_in(data[name].variable)) is not None}
    numbers = {n: data[n].to_numpy() for n in along if data[n].dtype.kind in "iuf"}
    clock = _clock(dim, times, numbers, formula)
    if clock is None and is_serial:
        _check_order(dim, numbers, formula)
    terms = {factor.parts.column for factor in formula.factors}
    counted = {name: own for name, own in times.items() if name == dim or name in terms}
    units = {name: _unit(name, own, unit, formula) for name, own in counted.items()}
    if dim in terms and dim not in counted:
        _check_plain_steps(dim, unit, times, dim in along)
    elif unit not in (None, "year") and not counted.keys() & set(formula.columns):
        warn(f"unit={unit!r} has no effect, because no term of the formula is a time.")
    converted = {
        name: (dim, own.counted_in(units[name]))
        for name, own in counted.items()
        if unit or not own.stored_in
    }
    if clock in times:
        places, cycles = times[clock].days, _calendar_cycles(clock, times[clock])
    else:
        places = np.arange(data.sizes[dim]) if clock is None else numbers[clock]
        cycles = _numbered_cycles(places)
    order = None if (places[1:] >= places[:-1]).all() else np.argsort(places, kind="stable")
    if dim not in along:
        converted[dim] = (dim, np.arange(data.sizes[dim]))
    return data.assign_coords(converted), Steps(order, cycles, units)


def _clock(
    dim: str, times: dict[str, Times], numbers: dict[str, Array], formula: ParsedFormula
) -> str | None:
    """The coordinate that says which steps are neighbours. An index may only number scenes."""
    if dim in times or (dim in numbers and dim in formula.columns):
        return dim
    named = [
        name
        for name, values in numbers.items()
        if name.lower().rstrip("s") in ("time", "date", *UNITS) and _are_distinct(values)
    ]
    return next(iter([*times, *named, *({dim} & numbers.keys())]), None)


def _check_order(dim: str, numbers: dict[str, Array], formula: ParsedFormula) -> None:
    distinct = {name: values for name, values in numbers.items() if _are_distinct(values)}
    used = [name for name in distinct if name in formula.columns]
    if used and not any(len(set(own[1:] > own[:-1])) < 2 for own in distinct.values()):
        warn(
            f"Autocorrelation is measured between steps in their stored order, as {dim!r} has no "
            f"coordinate. If {used[0]!r} is the time, pass dim={used[0]!r}. If the order is right, "
            f"say so: data.assign_coords({{{dim!r}: range(data.sizes[{dim!r}])}})."
        )


def _unit(name: str, times: Times, unit: str | None, formula: ParsedFormula) -> str:
    is_undecoded = times.are_dates and times.stored_in not in (None, "year")
    if unit is None and is_undecoded and name in formula.columns:
        warn(
            f"{name!r} holds times that are not decoded, so slopes are per {times.stored_in}, "
            'where decoded ones would give them per year. Choose with unit, as in unit="year".'
        )
    return unit or times.stored_in or "year"


def _check_plain_steps(
    dim: str, unit: str | None, times: dict[str, Times], has_index: bool
) -> None:
    if times and (unit or not has_index):
        name = next(iter(times))
        warn(
            f"Slopes are per step of {dim!r}, which does not hold times. For a trend in time, and "
            f"in a unit of time, pass dim={name!r}."
        )
    elif unit not in (None, dim.lower().rstrip("s")):
        warn(
            f"unit={unit!r} has no effect, because {dim!r} holds plain numbers. Slopes are per one "
            f"of those. Say what they count, as in data[{dim!r}].attrs['units'] = 'years'."
        )


def _calendar_cycles(name: str, times: Times) -> tuple[Cycle, ...]:
    parts = {"day": "hour", "week": "dayofweek", "year": "month"}
    return tuple(
        Cycle(f"a {unit}", times.counted_in(unit), f"C({name}.dt.{part})")
        for unit, part in parts.items()
    )


def _numbered_cycles(places: Array) -> tuple[Cycle, ...]:
    distinct = np.unique(places[np.isfinite(places)]).astype(float)
    if len(distinct) < 2:
        return ()
    steps = (places - distinct[0]) / np.median(np.diff(distinct))
    return tuple(
        Cycle(f"{k} steps", steps / k, "C(season), where season is a coordinate that names them")
        for k in _PERIODS
    )


def _are_distinct(values: Array) -> bool:
    return len(np.unique(values)) == len(values)
