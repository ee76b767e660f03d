"""The state of ``center``, ``scale``, ``poly`` and the splines, from a histogram."""

from typing import Any

import numpy as np

from .expression import Expression
from .histogram import Histogram


def learn_state(expression: Expression, index: int, histogram: Histogram) -> dict[str, Any]:
    """Let the transform learn from a sample, then correct what it should know exactly.

    The sample has the data's range and quantiles, but not its size or its moments.
    """
    sample = histogram.sample()
    state = expression.learn(index, sample, {})
    x, count = histogram.means, histogram.count
    if "alpha" in state:
        state["alpha"], state["norms2"] = _recurrence(x, count, len(state["alpha"]))
    elif "center" in state:
        _correct_moments(state, x, count, expression.learn(index, 2 * np.abs(sample) + 1, {}))
    return state


def _correct_moments(state: dict[str, Any], x: Any, count: Any, other: dict[str, Any]) -> None:
    """An entry was learned, not given in the formula, if it differs on ``other`` data."""
    if state["center"] != other["center"]:
        state["center"] = np.average(x, weights=count)
    if state["scale"] != other["scale"]:
        deviations = x - (state["center"] or 0.0)
        state["scale"] = np.sqrt(count @ deviations**2 / (count.sum() - state["ddof"]))


def _recurrence(x: Any, count: Any, degree: int) -> tuple[list[float], list[float]]:
    """Stieltjes's three-term recurrence for the polynomials orthogonal on the data."""
    centres, norms = [], [float(count.sum())]
    lower, current = np.zeros_like(x), np.ones_like(x)
    for k in range(degree):
        centres.append(float((count * x) @ current**2 / norms[k]))
        lower, current = current, (x - centres[k]) * current - norms[k] / norms[k - 1] * lower
        norms.append(float(count @ current**2))
    return centres, norms
