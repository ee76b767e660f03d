"""The levels of one column that a fitted design can set every row to."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .columns.kinds import Kind, Level
from .columns.names import closest_names, spelt
from .design import ColumnDesign, Design
from .profiles import as_column


@dataclass(frozen=True)
class Arms:
    """The column's ``levels``, the reference first, and the same as ``values`` of a table.

    A column of numbers ``is_flag``: it must hold only 0 and 1.
    """

    column: str
    levels: tuple[Level, ...]
    values: pd.Series
    is_flag: bool

    @staticmethod
    def of(design: Design, column: Any) -> Arms:
        name = column_named(design, column)
        if any(name in factor.columns for factor in design.absorbed):
            raise ValueError(
                f"The effects of {name!r} are absorbed, and have no standard errors. To compare "
                "its levels, write it before the '|' alone."
            )
        if term := _lost_to_effects(design, name):
            raise ValueError(
                f"The absorbed effects stand in for all or part of {term!r}, so the fit cannot "
                f"tell what a change of {name!r} does. Absorb only factors within which it varies; "
                "to allow for the others, pass them as clusters."
            )
        kind, levels = kinds_of(design).get(name), list(levels_of(design).get(name, ()))
        if not levels and kind is not None and kind.name not in ("booleans", "integers", "numbers"):
            raise not_levels(name)
        if not levels:
            is_boolean = kind == Kind("booleans")
            flags: tuple[Level, ...] = (False, True) if is_boolean else (0, 1)
            return Arms(name, flags, pd.Series(flags), not is_boolean)
        for factor in getattr(design, "factors", ()):
            if (
                factor.expression.parts.column == name
                and factor.expression.text in design.references
            ):
                levels.insert(
                    0, levels.pop(levels.index(design.references[factor.expression.text]))
                )
        return Arms(name, tuple(levels), as_column(levels, kind), False)

    def assigned(self, frame: pd.DataFrame, place: int) -> pd.DataFrame:
        """With every row at one of the levels."""
        frame = frame.copy(deep=False)
        frame[self.column] = self.values.array.take(np.full(len(frame), place))
        return frame


def _lost_to_effects(design: Design, name: str) -> str | None:
    """A term of this column that the fit left out, whole or in part, for the absorbed effects."""
    formula: Any = design
    if not design.absorbed or formula.omissions is None:
        return None
    lost = {formula.all_terms[k.column] for k in formula.omissions.each if k.tolerance is None}
    for term, factors in zip(formula.term_names, formula.term_factors, strict=True):
        if term in lost and any(name in formula.factors[k].expression.columns for k in factors):
            return term
    return None


def not_levels(name: str) -> ValueError:
    return ValueError(
        f"compare needs a factor, or a column of 0 and 1, and {name!r} is neither in this model. "
        f"Write it as C({spelt(name)}) in a formula, or make the groups that you mean a column of "
        "the table; or for a step in a number, use contrast."
    )


def column_named(design: Design, column: Any) -> str:
    """One of the predictors' columns, by its name, or its position in an array."""
    names = list(design.names if isinstance(design, ColumnDesign) else design.columns or ())
    name = f"x{column}" if isinstance(column, Integral) and design.columns is None else str(column)
    if name not in names:
        raise ValueError(f"The model has no predictor {column!r}. {closest_names(name, names)}")
    return name


def kinds_of(design: Design) -> dict[str, Kind]:
    factors = getattr(design, "factors", ())
    return {n: k for f in factors for n, k in zip(f.expression.columns, f.kinds, strict=True)}


def levels_of(design: Design) -> dict[str, tuple[Level, ...]]:
    """For each column that has any."""
    levels = {name: kind.levels for name, kind in kinds_of(design).items() if kind.levels}
    factors = getattr(design, "factors", ())
    return levels | {f.expression.parts.column: f.levels for f in factors if f.levels}
