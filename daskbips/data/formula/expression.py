"""One factor of a formula: the columns it reads, and its values on a block."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from ..numbers import as_floats, is_numeric, not_numbers
from . import syntax
from .analysis import Analysis, analyse, syntax_tree
from .bspline import Spline, spline_of


@dataclass(frozen=True)
class Expression:
    """Python code as formulaic spells it, or a column's name if ``is_column``."""

    text: str
    is_column: bool

    @property
    def parts(self) -> Analysis:
        return analyse(self.text, self.is_column)

    @property
    def columns(self) -> list[str]:
        return self.parts.columns

    @property
    def is_harmless(self) -> bool:
        """Whether it only does arithmetic on each row's own values. Asking runs nothing."""
        return all(map(syntax.is_harmless, ast.walk(syntax_tree(self.text, self.is_column))))

    def values(self, frame: pd.DataFrame, states: Sequence[dict[str, Any]]) -> Any:
        """The expression's value; for ``C(x, ...)``, that of ``x``."""
        if self.parts.column is not None:
            return frame[self.parts.column]
        return self._run(self.parts.value, frame, __states__=states)

    def stateful_arguments(self, frame: pd.DataFrame) -> list[Any]:
        return [self._run(call.argument, frame) for call in self.parts.stateful]

    def spline(self, states: Sequence[dict[str, Any]]) -> Spline | None:
        """The basis, if the whole expression is one call of ``bs``."""
        if not self.parts.is_spline:
            return None
        call = self.parts.stateful[0].learn
        return self._run(call, None, __sample__=None, __state__=states[0], bs=spline_of)

    def learn(self, index: int, sample: Any, state: dict[str, Any]) -> dict[str, Any]:
        """Fill ``state`` with what a stateful call learns from ``sample``."""
        self._run(self.parts.stateful[index].learn, None, __sample__=sample, __state__=state)
        return state

    def check_states(self, states: Sequence[dict[str, Any]]) -> None:
        """Refuse states that lack an entry, which a transform would learn anew from each block."""
        for index, state in zip(range(len(self.parts.stateful)), states, strict=True):
            filled = dict(state)
            sample = np.linspace(state.get("lower_bound", 0), state.get("upper_bound", 1), 99)
            self.learn(index, sample, filled)
            if filled.keys() != state.keys():
                raise KeyError(min(filled.keys() - state.keys()))

    def factor_options(self) -> dict[str, Any]:
        """The arguments of ``C`` after the first."""
        options = self.parts.options
        return {} if options is None else self._run(options, None, __options__=_options)

    def _run(self, code: CodeType, frame: pd.DataFrame | None, **names: Any) -> Any:
        columns = {} if frame is None else {name: _operand(frame[name]) for name in self.columns}
        try:
            with np.errstate(all="ignore"):  # the survey reports what is not finite
                return eval(code, {**syntax.NAMESPACE, "__columns__": columns, **names})
        except Exception as error:
            for name, column in columns.items():
                unreadable = isinstance(error, TypeError | ValueError) and not is_numeric(column)
                if unreadable and column.notna().any():
                    raise not_numbers(column, f"Column {name!r} in {self.text!r}") from error
            raise ValueError(f"Cannot evaluate the term {self.text!r}: {error}") from error


def _options(contrasts: Any = None, *, levels: Any = None) -> dict[str, Any]:
    return {"contrasts": contrasts, "levels": levels}


def _operand(column: pd.Series) -> pd.Series:
    """Numbers as float64, so that no result depends on how wide their stored type is."""
    if pd.api.types.is_bool_dtype(column.dtype) or not is_numeric(column):
        return column.reset_index(drop=True)
    return pd.Series(as_floats(column, str(column.name)), copy=False)
