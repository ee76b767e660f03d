"""p-values that allow for many being tested."""

from __future__ import annotations

import numpy as np
from scipy.stats import false_discovery_control

from ..core.types import Array

ADJUSTMENTS = ("holm", "bonferroni", "fdr")


def adjusted(p_values: Array, method: str | None) -> Array:
    """By one of `ADJUSTMENTS`, if any. A NaN stays, and is not counted as a test."""
    found, is_tested = p_values.astype(float), np.isfinite(p_values)
    if method is None or not len(p := found[is_tested]):
        return found
    if method == "fdr":
        p = false_discovery_control(p)
    elif method == "bonferroni":
        p = p * len(p)
    else:
        order = np.argsort(p)
        p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    found[is_tested] = np.minimum(p, 1)
    return found
