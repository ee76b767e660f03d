"""The levels of a categorical factor: collecting them from blocks, checking and ordering them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import Array
from ..design import MAX_TERMS
from .expression import Expression
from .values import Level

_NUMBER = re.compile(r"\s*[-+−(]?[$€£]?\s*[.,]?\d[\d\s.,'’]*([eE][-+]?\d+)?\s*[%$€£)]?\s*")  # noqa: RUF001
_DATE = re.compile(r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}([ T]\d.*)?")
_FEW_CATEGORIES = 50


@dataclass(frozen=True)
class Levels:
    """The levels seen, and the order that every block's categorical dtype declares, if any."""

    seen: frozenset[Level]
    declared: tuple[Level, ...] | None
    from_dtype: bool

    @staticmethod
    def of(codes: Array, labels: list[Level], dtype: Any, expression: Expression) -> Levels:
        counts = np.bincount(codes)
        seen = frozenset(labels[k] for k in np.flatnonzero(counts)[: MAX_TERMS + 1])
        from_dtype = isinstance(dtype, pd.CategoricalDtype)
        declared = tuple(labels) if from_dtype and len(labels) <= 10 * MAX_TERMS else None
        return Levels(seen, declared, from_dtype)._within_limit(expression)

    @staticmethod
    def merge(parts: Sequence[Levels], expression: Expression) -> Levels:
        parts = [part for part in parts if part.seen] or parts
        orders = {part.declared for part in parts}
        return Levels(
            frozenset().union(*(part.seen for part in parts)),
            orders.pop() if len(orders) == 1 else None,
            all(part.from_dtype for part in parts),
        )._within_limit(expression)

    def ordered(self, expression: Expression) -> tuple[Level, ...]:
        """In the order that ``C(levels=...)`` or the dtype gives, else sorted."""
        self._refuse_unparsed(expression)
        if len(self.seen) < 2:
            raise ValueError(
                f"{expression.text!r} is constant: its only level is {min(self.seen)!r}. Remove "
                "it from the formula."
            )
        given = expression.factor_options().get("levels")
        order = self.declared if given is None else list(given)
        if order is None:
            return tuple(sorted(self.seen, key=lambda level: (isinstance(level, str), level)))
        if unlisted := self.seen - set(order):
            raise ValueError(
                f"{expression.text!r} does not list the level {min(unlisted, key=str)!r}, which "
                "the data has. Add it, or filter its rows out."
            )
        return tuple(level for level in order if level in self.seen)

    def _within_limit(self, expression: Expression) -> Levels:
        if len(self.seen) <= MAX_TERMS:
            return self
        self._refuse_unparsed(expression)
        raise ValueError(
            f"{expression.text!r} has more than {MAX_TERMS} levels, the limit for a factor and for "
            "the number of terms. If it is an identifier, leave it out; otherwise merge its rarer "
            "levels."
        )

    def _refuse_unparsed(self, expression: Expression) -> None:
        """Refuse numbers or dates that were read as text, unless a factor was plainly meant."""
        if not expression.is_column or (self.from_dtype and len(self.seen) <= _FEW_CATEGORIES):
            return
        texts = sorted(level for level in self.seen if isinstance(level, str))
        for pattern, kind, remedy in (
            (_NUMBER, "numbers", "pd.to_numeric, or decimal=, thousands= or na_values= on reading"),
            (_DATE, "dates", "pd.to_datetime, and then to a number in a unit of your choice"),
        ):
            if texts and 2 * sum(bool(pattern.fullmatch(text)) for text in texts) >= len(texts):
                odd = [text for text in texts if pd.isna(pd.to_numeric(text, errors="coerce"))]
                raise ValueError(
                    f"Column {expression.text!r} looks like {kind} read as text, such as "
                    f"{(odd or texts)[0]!r}. Convert it with {remedy}; or write "
                    f"C({expression.text}) if its values are categories."
                )
