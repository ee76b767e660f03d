"""Terms, coefficients and equations as the user writes them, and the matrices they stand for."""

from __future__ import annotations

import re
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ..core.types import Array
from ..data.columns.names import closest_names
from .fit import Fit

_MOST_FACTORS = 4  # of an interaction whose every order an equation may use


def restrictions(fit: Fit, hypothesis: Any, value: Any) -> tuple[Array, Array]:
    """``R`` and ``r`` of ``R b = r``."""
    size = len(fit.names)
    if isinstance(hypothesis, str):
        hypothesis = [hypothesis]
    if hypothesis is None:
        matrix, target = np.eye(size)[1:], np.zeros(size - 1)
    elif is_texts(hypothesis):
        if not len(hypothesis) or not all(map(str.strip, hypothesis)):
            raise ValueError("The hypothesis is empty. Name at least one term.")
        parts = [_from_text(fit, text) for text in hypothesis]
        matrix, target = (np.concatenate(column) for column in zip(*parts, strict=True))
    else:
        matrix = np.atleast_2d(np.asarray(_by_label(fit, hypothesis), dtype=float))
        target = np.zeros(len(matrix))
    if matrix.shape[1:] != (size,):
        raise ValueError(
            f"A hypothesis matrix needs rows of {size} entries, the intercept's first; got shape "
            f"{matrix.shape}."
        )
    if not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise ValueError("Each combination needs finite, non-zero multiples of some coefficients.")
    if fit.absorption is not None and matrix[:, 0].any():
        raise ValueError("The absorbed effects take the intercept's place. Leave it out.")
    if value is None:
        return matrix, target
    if np.shape(value) not in ((), target.shape) or target.any() or not np.isfinite(value).all():
        raise ValueError(
            f"value must be one finite number or {len(target)}, and cannot be combined with "
            "equations that have their own."
        )
    return matrix, target + value


def is_texts(items: Any) -> bool:
    return np.ndim(items) == 1 and all(isinstance(item, str) for item in items)


def _by_label(fit: Fit, multiples: Any) -> Any:
    """A dict, Series or DataFrame may name any of the coefficients, in any order.

    Only pandas' default labels, 0, 1, 2 and so on for all the coefficients, are positions.
    """
    if isinstance(multiples, dict | pd.Series):
        multiples = pd.Series(multiples).to_frame().T
    size = len(fit.names)
    if not isinstance(multiples, pd.DataFrame) or list(multiples.columns) == list(range(size)):
        return multiples
    matrix = np.zeros((len(multiples), size))
    for label, column in multiples.items():
        matrix[:, _coefficient(fit, str(label))] += column.to_numpy(float, na_value=np.nan)
    return matrix


def _coefficient(fit: Fit, label: str) -> int:
    """The position of the one that a label names, in any spelling that a text may use."""
    if label in fit.names:
        return fit.names.index(label)
    found = positions(fit, label) or positions(fit, re.sub(r"^\s*`([^`]*)`\s*$", r"\1", label))
    if not found:
        raise ValueError(f"There is no coefficient {label!r}. {suggestion(fit, label)}")
    if len(found) > 1:
        raise ValueError(
            f"{label!r} stands for {len(found)} coefficients. Name each by itself, as in "
            f"{fit.names[found[0]]!r}."
        )
    return found[0]


def positions(fit: Fit, text: str) -> list[int]:
    """Those of a term's coefficients, or of one coefficient; none if the text names neither."""
    for labels in (["Intercept", *fit.reader.design.terms], fit.names):
        for key in (str, spelling):
            wanted = key(text)
            if found := [k for k, label in enumerate(labels) if key(label) == wanted]:
                return found
    return []


def suggestion(fit: Fit, text: str, error: Exception | None = None) -> str:
    for factor, level in fit.reader.design.references.items():
        if f"{factor}[T.{level}]" in text:
            return f"{level!r} is the reference level, whose effect is zero. Leave it out."
    unknown = error.args[0] if isinstance(error, KeyError) else text
    return closest_names(unknown, list(dict.fromkeys([*fit.reader.design.terms, *fit.names])))


def _from_text(fit: Fit, text: str) -> tuple[Array, Array]:
    if rows := positions(fit, text):
        return np.equal.outer(rows, range(len(fit.names))).astype(float), np.zeros(len(rows))
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    # More underscores than the text has in a row, so that none of its names is taken for a code.
    prefix = max(re.findall("_+", text), default="") + "_"
    codes = [f"{prefix}{k}" for k in range(len(fit.names))]
    try:
        equations = _signed(_one_by_one(_coded(fit, text, codes)))
        constraints = LinearConstraints.from_spec(equations, variable_names=codes)
    except (FormulaicError, ArithmeticError, LookupError, RuntimeError, SyntaxError) as error:
        raise ValueError(
            f"{text!r} is not a term, a coefficient or a linear equation in coefficients. Name a "
            f"whole term by itself, and several in a list. {suggestion(fit, text, error)}"
        ) from error
    return constraints.constraint_matrix, np.asarray(constraints.constraint_values, dtype=float)


def _one_by_one(coded: str) -> str:
    """formulaic would read ``a = b = 0`` as ``a - b - 0``, and ``1e-3`` as a name less three."""
    coded = re.sub(
        r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE][-+]?\d+",
        lambda number: np.format_float_positional(float(number[0]), trim="0"),
        coded,
    )
    chains = [re.split("==?", equation) for equation in coded.split(",")]
    return ",".join("=".join(s[k : k + 2]) for s in chains for k in range(max(len(s) - 1, 1)))


def _signed(equations: str) -> str:
    """formulaic cannot read a sign after an operator, as in ``a = -1``, so it becomes a factor."""
    return re.sub(
        r"([-+*/=,])\s*([-+])",
        lambda match: f"{match[1]}(0{match[2]}1){'/' if match[1] == '/' else '*'}",
        equations,
    )


def _coded(fit: Fit, text: str, codes: list[str]) -> str:
    """With each coefficient's name, in backticks or not, replaced by its code."""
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
        return f" {codes[found[0]]} " if len(found) == 1 else match[0]

    names = "|".join(map(re.escape, sorted(bare, key=len, reverse=True))) or "(?!)"
    return re.sub(rf"`([^`]*)`|(?<![\w.:])({names})(?![\w.:\[(])", code, text)


def spelling(text: str) -> list[str]:
    """Alike for ``a:b`` and ``b : a``, and within a call for any spacing or kind of quotes."""
    parts = (part.strip() for part in _factors(text))
    return sorted(
        p.replace(" ", "").replace('"', "'") if re.match(r"[\w.]+\(", p) else p for p in parts
    )


def _factors(name: str) -> list[str]:
    parts, depth = [""], 0
    for char in name:
        depth += (char in "([{") - (char in ")]}")
        if char == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += char
    return parts
