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
        value: float,
        parts: Sequence[Rows],
        scale: float,
        size: float,
        cov_type: str,
        resolution: float = 0.0,
    ) -> Median:
        """The ``parts`` have residuals for ``y``, and weights that sum to one between them.

        Binned residuals are known only to within a ``resolution``.
        """
        e, w = (np.concatenate(column) for column in zip(*((p.y, p.w) for p in parts), strict=True))
        distances, resolution = np.abs(e - value), max(resolution, 1e-9 * scale)
        nearest, margin = distances.min(), min(0.98 / np.sqrt(size), 0.25)
        own = w * (distances <= nearest + resolution)
        usual = 3 * scale * size ** (-1 / 3)
        narrowing = _narrowing(distances / usual, w - own, size)
        h = max(narrowing * usual, 2 * resolution, 2 * nearest)
        near = _epanechnikov(distances, h) * w
        density = float(near.sum())
        shares = near / density if cov_type == "robust" else w
        # Residuals of counts lie in lumps, and then the median moves with its own lump's rows.
        excess = own.sum() - (w - own) @ (distances <= nearest + 3 * resolution) - 2 / size
        if lumpiness := np.clip(excess / margin, 0, 1):
            shares = (1 - lumpiness) * shares + lumpiness * own / own.sum()
        each = np.split(shares, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        predictors = np.sum([v @ part.X for v, part in zip(each, parts, strict=True)], axis=0)
        # The interval's reach is noisy, as it counts few rows, so more than the implied one is
        # allowed. Where residuals crowd, a long reach is more likely real.
        slack = narrowing * np.clip(2.5 / np.sqrt(size * margin), 1 / 3, 1)
        allowed = (1 + slack) * (1 - lumpiness) * margin / density + resolution
        beyond = _GAP * _reach_beyond(allowed, e - value, w, margin)
        return Median(value, float(density / (1 + beyond * density / margin)), predictors)


def _narrowing(distances: Array, w: Array, size: float) -> float:
    """The factor on a window that suits normal residuals, whose width the ``distances`` are in.

    A tied response's residuals crowd together. Their density and predictors then change within a
    fraction of the window, so it narrows until it holds half of its usual weight.
    """
    close, weight = np.flatnonzero(distances < 1 / 3), 1.2 * size ** (-1 / 3)
    if (held := w[close].sum()) <= weight:
        return 1.0
    reach = float(Distribution.of(distances[close], w[close]).quantile(weight / held))
    return reach * (1 + 2 * (3 * reach) ** 2)


def _reach_beyond(allowed: float, e: Array, w: Array, margin: float) -> float:
    """How much further than ``allowed`` the quantiles at a half ± ``margin`` lie from zero.

    They bound the median's 95% interval, which holds even where it can jump across a gap.
    """
    if max(w[e < -allowed].sum(), w[e > allowed].sum()) <= 0.5 - margin:
        return 0.0
    ends = Distribution.of(e, w).quantile(np.array([0.5 - margin, 0.5 + margin]))
    return float(max(np.abs(ends).max() - allowed, 0))


def tied_value(value: float, resolution: float, sample: Distribution) -> float:
    """The residual that several of the subsample's rows share at ``value``, or else ``value``."""
    close = sample.e[np.abs(sample.e - value) <= resolution]
    return float(np.median(close)) if len(close) > 2 else value


def _epanechnikov(distance: Array, h: float) -> Array:
    return 0.75 * (1 - (np.minimum(distance, h) / h) ** 2) / h
