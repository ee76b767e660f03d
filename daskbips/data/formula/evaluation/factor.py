"""One factor of a formula, with the kinds, levels or states that were learned for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....core.algebra.splines import spline_pieces
from ....core.types import Array
from ...columns.canonical import UNSEEN, UNSEEN_REMEDY, OtherKind, as_kind, level_codes
from ...columns.kinds import Kind, Level, as_level, kind_of
from ...columns.names import shortened
from ...design import MAX_TERMS
from ..bspline import Spline
from .expression import Expression
from .operands import change_of_type, operands_of
from .typed_text import lookalike_hint
from .values import Factorised, factorised, number_columns, respelt


@dataclass(frozen=True)
class Factor:
    """An expression with what was learned for it. It reads each column as one of the ``kinds``.

    A categorical factor has ``levels``. A numeric one has ``fields`` if it makes several
    columns, which may span the intercept.
    """

    expression: Expression
    kinds: tuple[Kind, ...] = ()
    states: tuple[dict[str, Any], ...] = ()
    levels: tuple[Level, ...] | None = None
    fields: tuple[str, ...] | None = None
    spans_intercept: bool = False

    @property
    def width(self) -> int:
        return len(self.levels or self.fields or (None,))

    @cached_property
    def indicated(self) -> list[int] | None:
        """For ``i()``, the places of the levels that have a column: all but the references.

        Without one, it is the first level, unless the columns are multiplied by another.
        """
        indicator, ref = (
            self.expression.parts.indicator,
            self.expression.factor_options().get("ref"),
        )
        if indicator is None and ref is not None:
            raise ValueError(
                f"In {self.expression.text!r}, only i() takes ref=. Write i() for C()."
            )
        if indicator is None or self.levels is None:
            return None
        references = {self._place(own) for own in ([] if ref is None else np.atleast_1d(ref))}
        references = references or (set() if indicator.by else {0})
        if len(references) == len(self.levels):
            raise ValueError(f"In {self.expression.text!r}, every level is a reference. Keep one.")
        return [k for k in range(len(self.levels)) if k not in references]

    def _place(self, reference: Any) -> int:
        levels, wanted = self.levels or (), as_level(reference)
        for k, level in enumerate(levels):
            if level == wanted or str(level).removesuffix(" 00:00:00") == str(wanted):
                return k
        raise ValueError(
            f"The reference {wanted!r} of {self.expression.text!r} is not among its levels: "
            f"{shortened(list(map(repr, levels)))}. Choose one of those."
        )

    @cached_property
    def spline(self) -> Spline | None:
        return self.expression.spline(self.states)

    def evaluate(self, frame: pd.DataFrame) -> tuple[Any, Array]:
        """Its values in the rows that have the columns it needs, or None; and those rows' mask."""
        if (column := self.expression.parts.column) is not None:
            return frame[column], np.ones(len(frame), bool)
        operands = operands_of(frame, self.expression, self.kinds)
        values = self.expression.values(operands, self.states) if operands.present.any() else None
        return values, operands.present

    def as_numbers(self, values: Any, present: Array) -> Array:
        if values is None:
            return np.full((len(present), self.width), np.nan)
        return _spread(number_columns(values, self.expression, present.sum()), present, np.nan)

    def as_levels(self, values: Any, present: Array) -> Factorised:
        if values is None:
            return Factorised(np.full(len(present), -1), [], [], False)
        kind = self.kinds[0] if self.kinds and self.expression.parts.column is not None else None
        found = factorised(values, self.expression, present.sum(), kind)
        if self.levels:
            found = replace(found, labels=respelt(found.labels, self.levels, self.kinds))
        return replace(found, codes=_spread(found.codes, present, -1))

    def numbers(self, frame: pd.DataFrame) -> Array:
        numbers = self.as_numbers(*self.evaluate(frame))
        if numbers.shape[1] != self.width:
            raise ValueError(
                f"The term {self.expression.text!r} makes {numbers.shape[1]} columns here, but "
                f"{self.width} elsewhere. Compute them as columns of the table first."
            )
        return numbers

    def arguments(self, frame: pd.DataFrame) -> Array:
        """The data of each stateful call, side by side."""
        operands = operands_of(frame, self.expression, self.kinds)
        count = operands.present.sum()
        if not count:
            return np.full((len(frame), len(self.expression.parts.stateful)), np.nan)
        arguments = self.expression.stateful_arguments(operands)
        columns = [number_columns(x, self.expression, count)[:, :1] for x in arguments]
        return _spread(np.hstack(columns), operands.present, np.nan)

    def pieces(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The numbers and values of a spline's functions that are not zero in each row."""
        assert self.spline is not None
        return spline_pieces(self.arguments(frame)[:, 0], self.spline.knots, self.spline.degree)

    @property
    def is_spline_basis(self) -> bool:
        return any("knots" in state for state in self.states)

    @property
    def quantity_count(self) -> int:
        return 0 if self.levels is not None else len(self.states) or self.width

    def quantities(self, frame: pd.DataFrame) -> Array:
        """Its numbers; for a spline or the like, the numbers that it is a function of."""
        return self.arguments(frame) if self.states else self.numbers(frame)

    def codes(
        self, frame: pd.DataFrame, found: Factorised | None = None
    ) -> tuple[Array, dict[Level, Array]]:
        """Each row's level number, -1 if missing; and the rows of each unseen level, coded 0."""
        found = found or self.as_levels(*self.evaluate(frame))
        local, labels = found.codes, found.labels
        known = {level: code for code, level in enumerate(self.levels or ())}
        codes = np.array([*(known.get(label, 0) for label in labels), -1], np.int32).take(local)
        strangers = [k for k, label in enumerate(labels) if label not in known]
        is_present = np.zeros(len(labels) + 1, bool)
        is_present[local if strangers else []] = True
        present = [k for k in strangers if is_present[k]]
        return codes, {labels[k]: local == k for k in present[:MAX_TERMS]}

    def knows(self, frame: pd.DataFrame) -> Array:
        """Mask of the rows without a level that it lacks."""
        known = np.ones(len(frame), bool)
        for name, kind in zip(self.expression.columns, self.kinds, strict=False):
            if kind.name == "levels":
                known &= level_codes(frame[name], kind) != UNSEEN
        if self.levels is not None:
            found, own = (
                self.as_levels(*self.evaluate(frame if known.all() else frame[known])),
                set(self.levels),
            )
            is_known = np.array([*(label in own for label in found.labels), True]).take(found.codes)
            if not is_known.all() and (error := self._change_of_type(frame)):
                raise error
            known[np.flatnonzero(known)] = is_known
        return known

    def unseen(self, level: Level, frame: pd.DataFrame) -> Exception:
        """The error for a level that it lacks, or for the change of type that made it seem so."""
        hint = lookalike_hint(level, self.levels or ())
        return self._change_of_type(frame) or ValueError(
            f"{self.expression.text!r} has the level {level!r}, which was not seen in fit.{hint} "
            f"{UNSEEN_REMEDY}"
        )

    def _change_of_type(self, frame: pd.DataFrame) -> Exception | None:
        if (column := self.expression.parts.column) is not None:
            fitted = self.kinds[0] if self.kinds else kind_of(pd.Series(self.levels))
            try:
                as_kind(frame[column], fitted)
            except OtherKind:
                return change_of_type(frame[column], fitted, self.levels or ())
        return None


def _spread(values: Array, present: Array, missing: float) -> Array:
    if len(values) == len(present):
        return values
    spread = np.full((len(present), *values.shape[1:]), missing, values.dtype)
    spread[present] = values
    return spread
