"""One factor of a formula, with the levels or states that were learned for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core.algebra.splines import spline_pieces
from ...core.types import Array
from ..design import MAX_TERMS
from .bspline import Spline
from .expression import Expression
from .values import Level, factorised, missing_inputs, number_columns


@dataclass(frozen=True)
class Factor:
    """An expression with what was learned for it.

    A categorical factor has ``levels``. A numeric one has ``fields`` if it makes several
    columns, which may span the intercept.
    """

    expression: Expression
    states: tuple[dict[str, Any], ...] = ()
    levels: tuple[Level, ...] | None = None
    fields: tuple[str, ...] | None = None
    spans_intercept: bool = False

    @property
    def width(self) -> int:
        return len(self.levels or self.fields or (None,))

    @cached_property
    def spline(self) -> Spline | None:
        return self.expression.spline(self.states)

    def pieces(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The numbers and values of a spline's functions that are not zero in each row."""
        assert self.spline is not None
        x = number_columns(self.expression.stateful_arguments(frame)[0], self.expression)[:, 0]
        x = np.where(missing_inputs(frame, self.expression), np.nan, x)
        return spline_pieces(x, self.spline.knots, self.spline.degree)

    def numbers(self, frame: pd.DataFrame) -> Array:
        if not len(frame):
            return np.empty((0, self.width))
        values = number_columns(self.expression.values(frame, self.states), self.expression)
        missing = missing_inputs(frame, self.expression)
        return np.where(missing[:, None], np.nan, values) if missing.any() else values

    @property
    def is_spline_basis(self) -> bool:
        return any("knots" in state for state in self.states)

    @property
    def quantity_count(self) -> int:
        return 0 if self.levels is not None else len(self.states) or self.width

    def quantities(self, frame: pd.DataFrame) -> Array:
        """Its numbers; for a spline or the like, the numbers that it is a function of."""
        if not self.states:
            return self.numbers(frame)
        arguments = self.expression.stateful_arguments(frame)
        return np.column_stack([number_columns(x, self.expression)[:, 0] for x in arguments])

    def codes(self, frame: pd.DataFrame) -> tuple[Array, dict[Level, Array]]:
        """Each row's level number, -1 if missing; and the rows of each unseen level, coded 0."""
        local, labels = factorised(self.expression.values(frame, self.states))
        if (missing := missing_inputs(frame, self.expression)).any():
            local = np.where(missing, -1, local)
        known = {level: code for code, level in enumerate(self.levels or ())}
        codes = np.array([*(known.get(label, 0) for label in labels), -1], np.int32).take(local)
        strangers = [k for k, label in enumerate(labels) if label not in known]
        present = np.intersect1d(strangers, local).tolist() if strangers else strangers
        return codes, {labels[k]: local == k for k in present[:MAX_TERMS]}
