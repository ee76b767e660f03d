"""Terms, coefficients and equations as the user writes them, and the matrices they stand for."""

from __future__ import annotations

import re
from itertools import permutations
from typing import Any

import numpy as np

from ..core.types import Array
from ..data.names import closest_names
from .fit import Fit

_MOST_FACTORS = 4  # of an interaction whose every order an equation may use


def restrictions(fit: Fit, hypothesis: Any, value: Any) -> tuple[Array, Array]:
    """``R`` and ``r`` of ``R b = r``."""
    size = len(fit.names)
    if isinstance(hypothesis, str):
        hypothesis = [hypothesis]
    if hypothesis is None:
        matrix, target = np.eye(size)[1:], np.zeros(size - 1)
    elif np.ndim(hypothesis) == 1 and all(isinstance(item, str) for item in hypothesis):
        if not len(hypothesis):
            raise ValueError("The hypothesis is empty. Name at least one term.")
        parts = [_from_text(fit, text) for text in hypothesis]
        matrix, target = (np.concatenate(column) for column in zip(*parts, strict=True))
    else:
        matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
        target = np.zeros(len(matrix))
    if matrix.shape[1:] != (size,) or not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise ValueError(
            f"A hypothesis matrix needs finite, non-zero rows of {size} entries, the intercept's "
            f"first; got shape {matrix.shape}."
        )
    if value is None:
        return matrix, target
    if np.shape(value) not in ((), target.shape) or target.any() or not np.isfinite(value).all():
        raise ValueError(
            f"value must be one finite number or {len(target)}, and cannot be combined with "
            "equations that have their own."
        )
    return matrix, target + value


def positions(fit: Fit, text: str) -> list[int]:
    """Those of a term's coefficients, or of one coefficient; none if the text names neither."""
    for labels in (["Intercept", *fit.reader.design.terms], fit.names):
        for key in (str, _spelling):
            wanted = key(text)
            if found := [k for k, label in enumerate(labels) if key(label) == wanted]:
                return found
    return []


def suggestion(fit: Fit, text: str) -> str:
    return closest_names(text, list(dict.fromkeys([*fit.reader.design.terms, *fit.names])))


def _from_text(fit: Fit, text: str) -> tuple[Array, Array]:
    if rows := positions(fit, text):
        return np.equal.outer(rows, range(len(fit.names))).astype(float), np.zeros(len(rows))
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    codes = [f"_{k}" for k in range(len(fit.names))]
    try:
        constraints = LinearConstraints.from_spec(_coded(fit, text), variable_names=codes)
    except (FormulaicError, KeyError, RuntimeError, SyntaxError) as error:
        unknown = error.args[0] if isinstance(error, KeyError) else text
        raise ValueError(
            f"{text!r} is not a term, a coefficient or a linear equation in coefficients. "
            f"{suggestion(fit, unknown)}"
        ) from error
    return constraints.constraint_matrix, np.asarray(constraints.constraint_values, dtype=float)


def _coded(fit: Fit, text: str) -> str:
    """With each coefficient's name, in backticks or not, replaced by its position."""
    places: dict[str, int] = {}
    for k, name in enumerate(fit.names):
        parts = _factors(name)
        if all(part in text for part in parts):
            orders = permutations(parts) if len(parts) <= _MOST_FACTORS else ()
            places |= {":".join(order): k for order in orders if ":".join(order) not in places}
            places[name] = k
    bare = [name for name in places if not re.fullmatch(r"[\d.\s]*", name)]  # 2 is a number

    def code(match: re.Match[str]) -> str:
        found = [places[match[2]]] if match[2] else positions(fit, match[1])
        return f" _{found[0]} " if len(found) == 1 else match[0]

    names = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    return re.sub(rf"`([^`]*)`|(?<![\w.:])({names})(?![\w.:\[(])", code, text)


def _spelling(text: str) -> list[str]:
    """Alike for ``a:b`` and ``b : a``, and for either kind of quotes."""
    return sorted(_factors(text.replace(" ", "").replace('"', "'")))


def _factors(name: str) -> list[str]:
    parts, depth = [""], 0
    for char in name:
        depth += (char in "([{") - (char in ")]}")
        if char == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += char
    return parts
