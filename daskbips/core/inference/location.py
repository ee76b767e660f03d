"""The median residual, which is the intercept in working coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..ranks.residuals import Distribution
from ..types import Array

TWO_NODES = 1 / 128
"""The distance, in residual scales, that two steps of a grid span at its centre."""

_GAP = 1.5  # a gap that the median may jump counts for more, as its width is an estimate too


@dataclass(frozen=True)
class Median:
    """The median residual, the residuals' density there, and the mean predictors near it."""

    value: float
    density: float
    predictors: Array

    @staticmethod
    def about(
        value: float, parts: Sequence[Rows], scale: float, size: float, cov_type: str
    ) -> Median:
        """The ``parts`` have residuals for ``y``, and weights that sum to one between them."""
        distances = [np.abs(part.y - value) for part in parts]
        nearest = min(distance.min(initial=np.inf) for distance in distances)
        h = max(scale * max(3 * size ** (-1 / 3), TWO_NODES), 2 * nearest)
        near = [_epanechnikov(d, h) * part.w for d, part in zip(distances, parts, strict=True)]
        density = float(sum(w.sum() for w in near))
        shares = [w / density for w in near] if cov_type == "robust" else [p.w for p in parts]
        # Residuals of counts lie in lumps, and then the median moves with its own lump's rows.
        own = [p.w * (d <= nearest + 1e-9 * scale) for d, p in zip(distances, parts, strict=True)]
        lump, margin = sum(w.sum() for w in own), min(0.98 / np.sqrt(size), 0.25)
        lumpiness = np.clip((lump - 2 / size - density * TWO_NODES * scale) / margin, 0, 1)
        if lumpiness:
            pairs = zip(shares, own, strict=True)
            shares = [(1 - lumpiness) * w + lumpiness / lump * v for w, v in pairs]
        predictors = np.sum([w @ part.X for w, part in zip(shares, parts, strict=True)], axis=0)
        # Among distinct residuals the interval's reach is noisy, so twice the usual is allowed.
        allowed = 2 * (1 - lumpiness) * margin / density + TWO_NODES * scale
        beyond = _GAP * _reach_beyond(allowed, value, margin, parts)
        return Median(value, float(density / (1 + beyond * density / margin)), predictors)


def _reach_beyond(allowed: float, value: float, margin: float, parts: Sequence[Rows]) -> float:
    """How much further than ``allowed`` the quantiles at a half ± ``margin`` lie from the median.

    They bound its 95% interval, which holds even where it can jump across a gap.
    """
    e, w = (np.concatenate(column) for column in zip(*((p.y, p.w) for p in parts), strict=True))
    if max(w[e < value - allowed].sum(), w[e > value + allowed].sum()) <= 0.5 - margin:
        return 0.0
    ends = Distribution.of(e, w).quantile(np.array([0.5 - margin, 0.5 + margin]))
    return float(max(np.abs(ends - value).max() - allowed, 0))


def tied_value(value: float, resolution: float, sample: Distribution) -> float:
    """The residual that several of the subsample's rows share at ``value``, or else ``value``."""
    close = sample.e[np.abs(sample.e - value) <= resolution]
    return float(np.median(close)) if len(close) > 2 else value


def _epanechnikov(distance: Array, h: float) -> Array:
    return 0.75 * (1 - (np.minimum(distance, h) / h) ** 2) / h
