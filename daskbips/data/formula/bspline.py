"""The ``bs`` transform: formulaic places the knots, and a compiled loop evaluates the basis."""

from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.transforms import basis_spline

from ...core.algebra.splines import spline_basis


def bs(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    # New data seldom stays within the fitted range, so by default the outer pieces continue.
    options = {"extrapolation": "extend", **options}
    if "knots" in _state and options["extrapolation"] == "extend":
        # One point shows which columns formulaic makes of these arguments.
        layout = basis_spline([_state["lower_bound"]], *args, _state=_state, **options)
        knots = np.array(_state["knots"], dtype=float)
        degree = len(knots) - max(layout) - 2
        if (np.diff(knots[degree : len(knots) - degree]) > 0).all():
            return FactorValues(
                spline_basis(np.asarray(x, dtype=float), knots, degree)[:, min(layout) :],
                column_names=tuple(layout),
                spans_intercept=0 in layout,
            )
    return basis_spline(x, *args, _state=_state, **options)
