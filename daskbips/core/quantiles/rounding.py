"""The step to which a response was rounded, such as the whole minute.

Without smoothing, a quantile of such a response sits on one of its values and stays there while
the data changes, so no standard error describes it.
"""

from __future__ import annotations

import numpy as np

from ..algebra.rows import Rows
from ..distributions.distribution import weighted_quantile
from ..types import Array

_NEAREST, _LEAST_NEAREST = 0.2, 20  # of the rows beyond the quantile
_MOST_STEPS = 1e7  # from the commonest value; with more, any numbers are multiples of one
_ON_THE_GRID = 0.9  # a few values may have been imputed


def rounding_step(rows: Rows, e: Array, quantile: float) -> float:
    """For a fit with residuals ``e``; zero if the response is not rounded.

    The least and the greatest value are a floor and a cap, as no spending is, and have no step.
    """
    values, codes = _distinct(rows.y)
    if len(values) < 3:
        return 0.0
    count = max(int(_NEAREST * min(quantile, 1 - quantile) * len(e)), _LEAST_NEAREST)
    distances = np.abs(e)
    near = distances <= np.partition(distances, count)[count] * 1.001 if count < len(e) else ...
    inner = (codes[near] > 0) & (codes[near] < len(values) - 1)
    if not rows.w[near] @ inner > rows.w[near].sum() / 2:
        return 0.0
    step = _common_step(values, np.bincount(codes, rows.w))
    # Rounding leaves errors of a quarter of the step. With far less, the values are exact.
    return step if rows.w @ np.minimum(distances, step) > step / 40 else 0.0


def _distinct(y: Array) -> tuple[Array, Array]:
    """And each row's position among them. Values that differ by round-off are one."""
    values, codes = np.unique(y, return_inverse=True)
    low, high = values[[len(values) // 4, -1 - len(values) // 4]]
    is_new = np.append(True, np.diff(values) > 1e-11 * (high - low) + 1e-15 * abs(high))
    return values[is_new], (np.cumsum(is_new) - 1)[codes]


@np.errstate(over="ignore")
def _common_step(values: Array, w: Array) -> float:
    """The usual gap or the least, if nearly all other values are multiples of it from one."""
    gaps, anchor = np.diff(values), w.argmax()
    others = w * (np.arange(len(w)) != anchor)
    for gap in (weighted_quantile(gaps, np.minimum(w[1:], w[:-1]), 0.499), gaps.min()):
        step = float(f"{gap:.9g}")
        multiples = np.minimum(np.abs(values - values[anchor]) / step, _MOST_STEPS + 0.5)
        if others @ (np.abs(multiples - multiples.round()) < 0.01) > _ON_THE_GRID * others.sum():
            return step
    return 0.0
