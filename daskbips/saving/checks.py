"""What a file must pass before it is believed: its values' types, and its code's harmlessness."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.types import Array
from ..data.formula.expression import Expression
from ..data.formula.parsing import written_expressions
from .format import Json


class NeedsTrust(Exception):
    """The file holds code that is not known to be harmless."""


def require_harmless(expression: Expression) -> None:
    if not expression.is_harmless:
        raise NeedsTrust(f"its term {expression.text!r} runs code that is not on the allow-list")


def require_harmless_formula(formula: Any) -> None:
    """The estimator's ``formula`` argument is code too: refitting a loaded model runs it."""
    if formula is None:
        return
    if not isinstance(formula, str):
        raise TypeError("'formula' should be text")
    for expression in written_expressions(formula):
        require_harmless(expression)


def typed(saved: Json, key: str, kind: type) -> Any:
    if type(saved[key]) is not kind:
        raise TypeError(f"{key!r} should be of type {kind.__name__}")
    return saved[key]


def list_of(saved: Json, key: str, kind: type) -> tuple[Any, ...]:
    if not all(type(item) is kind for item in typed(saved, key, list)):
        raise TypeError(f"{key!r} should be a list of {kind.__name__}")
    return tuple(saved[key])


def number(saved: Json, key: str) -> float:
    return float(numbers(saved, key))


def numbers(saved: Json, key: str, *shape: int) -> Array:
    values = np.array(saved[key])
    if values.dtype.kind not in "if" or values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{key!r} should hold finite numbers in the shape {shape}")
    return values.astype(float)
