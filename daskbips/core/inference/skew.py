"""What skewed scores cost a test. `examples.reliability.placebos` measures it.

A small group that happens to lack the long tail has both a low mean and a small variance, so its
t statistic has a long tail of its own. By Edgeworth's expansion (Hall, 1992), a coefficient of
skewness ``λ`` needs a critical value at 5% that is higher by about ``2 λ²``. Student's law gives
that if ``0.85 λ²`` is added to one over its degrees of freedom.
"""

from __future__ import annotations

import numpy as np

from ..types import Array
from .working_model import DrawnRows

_PER_SQUARE = 0.85
_HARMLESS = 0.05  # a squared skewness that adds about a point to a test's level
_MOST = 0.18  # the expansion overshoots from about here


def cost_of_skew(rows: DrawnRows, jacobian: Array) -> Array:
    """What to add to one over the degrees, for ``jacobian`` times the working coefficients."""
    counts, rho = rows.weights / rows.shares, rows.correlation
    scores = rows.scores / max(np.abs(rows.scores).max(), 1e-300)
    own = _skewness(scores, counts)
    shared = _skewness(rows.totals(counts * scores) / rows.totals(counts), 1.0) if rho else 0.0
    found = []
    for effects in rows.effects(jacobian):
        effects *= rows.shares[:, None]
        squares = effects * effects
        second, third = (1 - rho) * counts @ squares, counts @ (squares * effects)
        third *= (1 - rho) ** 1.5 * own
        if rho:
            totals = rows.grouping.sums(effects, counts)
            second += rho * np.sum(totals**2, axis=0)
            third += rho**1.5 * shared * np.sum(totals**3, axis=0)
        found.append((third / second**1.5) ** 2)
    squares = np.concatenate(found)
    return np.minimum(_PER_SQUARE * squares * np.clip(squares / _HARMLESS - 1, 0, 1), _MOST)


def _skewness(values: Array, counts: Array | float) -> float:
    w = np.broadcast_to(counts, values.shape)
    centred = values - np.average(values, weights=w)
    variance = np.average(centred**2, weights=w)
    return float(np.average(centred**3, weights=w) / variance**1.5) if variance > 1e-20 else 0.0
