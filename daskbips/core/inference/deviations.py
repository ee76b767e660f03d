"""Which of some values are far from the rest, and whether a gap parts them from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc

from ..types import Array

# `examples.reliability.steering` measures what these find, and how often they are wrong.
LIKELY, SURE = 0.25, 0.005
"""Chances that a long tail would have such a gap."""

_FAR = 4.0  # scales
_GAP, _STRAYS = 2.0, 1 / 3
_LEANS = 4.0  # standard deviations
_NORMAL_INDEX = 2.6  # what Hill's estimator makes of a normal tail beyond one scale
_ROWS_FOR_MEDIAN = 5000


def median(values: Array, w: Array) -> float:
    """Weighted, and on many values rough."""
    if len(values) > 2 * _ROWS_FOR_MEDIAN:
        few = np.random.default_rng(0).integers(len(values), size=_ROWS_FOR_MEDIAN)
        values, w = values[few], w[few]
    order = np.argsort(values)
    cumulative = np.cumsum(w[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


@dataclass(frozen=True)
class Deviations:
    """Some values' distances from their median, ``signed``, in units of a robust ``scale``."""

    signed: Array
    scale: float

    @staticmethod
    def of(values: Array, w: Array, least_scale: float) -> Deviations:
        centred = values - median(values, w)
        scale = max(1.4826 * median(np.abs(centred), w), least_scale, 1e-300)
        return Deviations(centred / scale, scale)

    @property
    def far(self) -> Array:
        return np.abs(self.signed) > _FAR

    def leans(self, w: Array) -> bool:
        """Whether far more of the far values are on one side than chance would put there."""
        signs = w[self.far] * np.sign(self.signed[self.far])
        return bool(abs(signs.sum()) > _LEANS * np.linalg.norm(signs))

    def detached(self, w: Array) -> tuple[Array, float]:
        """Mask of the far values beyond a gap, and the chance of such a gap in a long tail.

        Each side is also searched alone, as the long tail on one can fill a gap on the other.
        """
        found = _beyond_gap(np.abs(self.signed), w)
        for side in (-1, 1) if found[1] >= SURE else ():
            own = _beyond_gap(np.maximum(side * self.signed, 0), w)
            found = own if own[1] < min(found[1], SURE / 10) else found
        return found


def _beyond_gap(sizes: Array, w: Array) -> tuple[Array, float]:
    """The ``k`` largest are, if they are twice as large as all others but ``k / 3`` strays.

    The tail is Pareto's, with Hill's index for the values from one scale to the gap.
    """
    none = np.zeros(len(w), bool), 1.0
    if not (count := np.count_nonzero(sizes > _FAR)):
        return none
    order = np.flatnonzero(sizes > 1)
    order = order[np.argsort(-sizes[order])]
    logs, own = np.log(np.append(sizes[order], 1.0)), np.append(w[order], 0.0)
    beyond = np.cumsum(own[:-1])
    rest = np.searchsorted(beyond, beyond[:count] * (1 + _STRAYS + 1e-9), "right")
    gaps = logs[:count] - np.maximum(logs[rest], np.log(_FAR / _GAP))
    if not len(last := np.flatnonzero(gaps > np.log(_GAP))):
        return none
    gaps, rest = gaps[last], rest[last]
    below, total = (np.cumsum(v[::-1])[::-1][rest] for v in (own, own * logs))
    total += beyond[rest - 1] * logs[rest]  # the values beyond count as censored at the gap
    index = np.fmin(below / total, _NORMAL_INDEX)
    chances = betainc(last + 1, rest - last, np.exp(-index * gaps))
    best = np.lexsort((-(last + 1) * gaps, np.maximum(chances, 1e-12)))[0]
    return sizes > max(np.exp(logs[last[best]] - gaps[best] / 2), _FAR), float(chances[best])
