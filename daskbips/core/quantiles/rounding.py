"""The step to which a response was rounded, such as the whole minute.

Without smoothing, a quantile of such a response sits on one of its values and stays there while
the data changes, so no standard error describes it.
"""

from __future__ import annotations

import numpy as np

from ..algebra.rows import Rows
from ..distributions.distribution import weighted_quantile
from ..types import Array

_TIED = 10  # rows that share a value
_NEAREST, _LEAST_NEAREST = 0.2, 20  # of the rows beyond the quantile
_MOST_STEPS = 1e7  # in the response's range; with more, any numbers are multiples of one


def rounding_step(rows: Rows, e: Array, quantile: float) -> float:
    """At the rows nearest a fit with residuals ``e``; zero if they are not rounded.

    The least and the greatest value are a floor and a cap, as no spending is, and have no step.
    """
    values, codes = _distinct(rows.y)
    if len(values) < 3:
        return 0.0
    count = max(int(_NEAREST * min(quantile, 1 - quantile) * len(e)), _LEAST_NEAREST)
    distances = np.abs(e)
    near = distances <= np.partition(distances, count)[count] * 1.001 if count < len(e) else ...
    codes_near, w = codes[near], rows.w[near]
    inner = (codes_near > 0) & (codes_near < len(values) - 1)
    if not w @ inner > w.sum() / 2:
        return 0.0
    # Rounding to a step leaves errors of a quarter of it. Where there are none, the fit is exact.
    most = 4 * float(rows.w @ np.minimum(distances, 1e100))
    if step := _common_step(values):
        return min(step, most)
    gaps, is_tied = np.diff(values), np.bincount(codes, rows.copies) >= _TIED
    steps = np.minimum(gaps[1:], gaps[:-1]) * (is_tied[:-2] & is_tied[1:-1] & is_tied[2:])
    return min(float(weighted_quantile(steps[codes_near[inner] - 1], w[inner], 0.5)), most)


def _distinct(y: Array) -> tuple[Array, Array]:
    """And each row's position among them. Values that differ by round-off are one."""
    values, codes = np.unique(y, return_inverse=True)
    middle = values[[len(values) // 4, -1 - len(values) // 4]]
    is_new = np.append(True, np.diff(values) > 1e-11 * np.abs(middle).max())
    return values[is_new], (np.cumsum(is_new) - 1)[codes]


def _common_step(values: Array) -> float:
    """The least gap, if nearly all others are multiples of it. A few may have been imputed."""
    gaps = np.diff(values)
    step = float(gaps.min())
    if not np.median(gaps) < _MOST_STEPS * step:
        return 0.0
    multiples = np.minimum(gaps, _MOST_STEPS * step) / step
    is_whole = np.abs(multiples - multiples.round()) < 1e-3
    return float(f"{step:.9g}") if is_whole.mean() > 0.9 else 0.0
