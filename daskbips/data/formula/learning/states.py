"""The state of ``center``, ``scale``, ``poly`` and the splines, from a histogram."""

from typing import Any

import numpy as np

from ....core.distributions.histogram import Histogram
from ....core.types import Array
from ..evaluation.expression import Expression

CUBIC = ("cr", "cs", "cc")
"""These put their knots at quantiles of the distinct values."""


def learn_state(
    expression: Expression, index: int, histogram: Histogram, distinct: Array | None
) -> dict[str, Any]:
    """Let the transform learn from a sample, then correct what it should know exactly.

    The sample has the data's range and quantiles, but not its size or its moments.
    """
    options, state = expression.stateful_options(index), dict[str, Any]()
    x, count = histogram.means, histogram.count
    ends = histogram.low[0], histogram.high[-1]
    sample = histogram.sample() if distinct is None else np.append(distinct, ends)
    expression.transform(index, sample, state)
    if "alpha" in state:
        state["alpha"], state["norms2"] = _recurrence(x, count, len(state["alpha"]))
    elif "center" in state:
        if options.get("center", True) is True:
            state["center"] = np.average(x, weights=count)
        if options.get("scale", options.get("rescale")) is True:
            deviations = x - (state["center"] or 0.0)
            state["scale"] = np.sqrt(count @ deviations**2 / (count.sum() - state["ddof"]))
    elif isinstance(options.get("constraints"), str):
        free = expression.transform(index, x, {**state, "constraints": None})
        means = [np.nansum(count * column) / count.sum() for column in free.values()]
        state["constraints"] = np.array([means])
    return state


def _recurrence(x: Any, count: Any, degree: int) -> tuple[list[float], list[float]]:
    """Stieltjes's three-term recurrence for the polynomials orthogonal on the data."""
    centres, norms = [], [float(count.sum())]
    lower, current = np.zeros_like(x), np.ones_like(x)
    for k in range(degree):
        centres.append(float((count * x) @ current**2 / norms[k]))
        lower, current = current, (x - centres[k]) * current - norms[k] / norms[k - 1] * lower
        norms.append(float(count @ current**2))
    return centres, norms
