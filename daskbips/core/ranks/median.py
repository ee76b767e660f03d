"""The median residual, which is the intercept in working coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..compiled import jitable
from ..distributions.distribution import Distribution, weighted_quantile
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
        density, shares = about_median(e - value, w, scale, size, cov_type == "robust", resolution)
        each = np.split(shares, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
        predictors = np.sum([v @ part.X for v, part in zip(each, parts, strict=True)], axis=0)
        return Median(value, float(density), predictors)

    def bread(self, inverse_hessian: Array) -> Array:
        """The map from the mean sign and minus the gradient to the median's and slopes' errors.

        The median's is the mean sign over ``2 f``, less the slopes' at the ``predictors``.
        """
        bread = np.pad(inverse_hessian, (1, 0))
        bread[0] = np.append(0.5 / self.density, -self.predictors @ inverse_hessian)
        return bread


@jitable
def about_median(
    e: Array, w: Array, scale: float, size: float, robust: bool, resolution: float
) -> tuple[float, Array]:
    """The density of ``e`` at zero, its median, and each row's share in the predictors there."""
    distances, resolution = np.abs(e), max(resolution, 1e-9 * scale)
    nearest, margin = distances.min(), min(0.98 / np.sqrt(size), 0.25)
    own = w * (distances <= nearest + resolution)
    others, usual = w - own, 3 * scale * size ** (-1 / 3)
    narrowing = _narrowing(distances, usual, others, size)
    h = max(narrowing * usual, 2 * resolution, 2 * nearest)
    near = 0.75 / h * (1 - (np.minimum(distances, h) / h) ** 2) * w
    density = near.sum()
    shares = near / density if robust else w
    # Residuals of counts lie in lumps, and then the median moves with its own lump's rows.
    excess = own.sum() - (others * (distances <= nearest + 3 * resolution)).sum() - 2 / size
    lumpiness = min(max(excess / margin, 0.0), 1.0)
    if lumpiness:
        shares = (1 - lumpiness) * shares + lumpiness * own / own.sum()
    # The interval's width is noisy, as it counts few rows, so more than the implied one is
    # allowed. Where residuals crowd, a wide one is more likely real.
    slack = narrowing * min(max(2.5 / np.sqrt(size * margin), 1 / 3), 1.0)
    allowed = (1 + slack) * (1 - lumpiness) * margin / density + resolution
    beyond = _GAP * _excess_half_width(allowed, e, w, margin)
    return density / (1 + beyond * density / margin), shares


@jitable
def _narrowing(distances: Array, usual: float, w: Array, size: float) -> float:
    """The factor on the ``usual`` window, which suits normal residuals.

    A tied response's residuals crowd together. Their density and predictors then change within a
    fraction of the window, so it narrows until it holds half of its usual weight.
    """
    held, weight = (w * (distances < usual / 3)).sum(), 1.2 * size ** (-1 / 3)
    if held <= weight:
        return 1.0
    close = distances < usual / 3
    half_width = weighted_quantile(distances[close], w[close], weight / held) / usual
    return half_width * (1 + 2 * (3 * half_width) ** 2)


@jitable
def _excess_half_width(allowed: float, e: Array, w: Array, margin: float) -> float:
    """How much further than ``allowed`` the quantiles at a half ± ``margin`` lie from zero.

    They bound the median's 95% interval, which holds even where it can jump across a gap.
    """
    if max((w * (e < -allowed)).sum(), (w * (e > allowed)).sum()) <= 0.5 - margin:
        return 0.0
    low, high = weighted_quantile(e, w, 0.5 - margin), weighted_quantile(e, w, 0.5 + margin)
    return max(abs(low), abs(high), allowed) - allowed


@jitable
def signs_about(e: Array, median: float, scale: float) -> Array:
    """Residuals that equal the median but for rounding have no sign."""
    return np.minimum(np.maximum(e - median, -1e-6 * scale), 1e-6 * scale) * (1e6 / scale)


def tied_value(value: float, resolution: float, sample: Distribution) -> float:
    """The residual that several of the subsample's rows share at ``value``, or else ``value``."""
    close = sample.e[np.abs(sample.e - value) <= resolution]
    return float(np.median(close)) if len(close) > 2 else value
