"""The ``bs`` transform: formulaic places the knots, and a compiled loop evaluates the basis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.transforms import basis_spline

from ...core.algebra.splines import spline_basis
from ...core.types import Array

# New data seldom stays within the fitted range, so by default the outer pieces continue.
_DEFAULTS = {"extrapolation": "extend"}


@dataclass(frozen=True)
class Spline:
    """A B-spline basis that is defined everywhere, and the functions in it that are columns."""

    knots: Array
    degree: int
    columns: tuple[int, ...]

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1


def spline_of(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Spline | None:
    """What ``bs`` would evaluate for these arguments; None if it is left to formulaic."""
    options = {**_DEFAULTS, **options}
    if "knots" not in _state or options["extrapolation"] != "extend":
        return None
    # One point shows which columns formulaic makes of these arguments.
    columns = tuple(basis_spline([_state["lower_bound"]], *args, _state=_state, **options))
    knots = np.array(_state["knots"], dtype=float)
    degree = len(knots) - max(columns) - 2
    distinct = (np.diff(knots[degree : len(knots) - degree]) > 0).all()
    return Spline(knots, degree, columns) if distinct else None


def bs(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    spline = spline_of(x, *args, _state=_state, **options)
    if spline is None:
        return basis_spline(x, *args, _state=_state, **{**_DEFAULTS, **options})
    basis = spline_basis(np.asarray(x, dtype=float), spline.knots, spline.degree)
    return FactorValues(
        basis[:, min(spline.columns) :],
        column_names=spline.columns,
        spans_intercept=0 in spline.columns,
    )
