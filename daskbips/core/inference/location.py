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
        predictors = np.sum([w @ part.X for w, part in zip(shares, parts, strict=True)], axis=0)
        return Median(value, _across_gaps(density, value, parts, scale, size), predictors)


def _across_gaps(
    density: float, value: float, parts: Sequence[Rows], scale: float, size: float
) -> float:
    """The density, or less if the median's own 95% interval reaches much further than it implies.

    Residuals of a 0/1 response lie in two lumps, and their median can jump from one to the other.
    """
    e, w = (np.concatenate(column) for column in zip(*((p.y, p.w) for p in parts), strict=True))
    share = min(0.98 / np.sqrt(size), 0.25)
    implied = share / density
    near = np.abs(e - value) <= 2 * implied + TWO_NODES * scale
    if max(w[~near & (e < value)].sum(), w[~near & (e > value)].sum()) <= 0.5 - share:
        return density
    ends = Distribution.of(e, w).quantile(np.array([0.5 - share, 0.5 + share]))
    reach = np.abs(ends - value).max() - TWO_NODES * scale
    return float(share / max(implied, reach - implied))


def tied_value(value: float, resolution: float, sample: Distribution) -> float:
    """The residual that several of the subsample's rows share at ``value``, or else ``value``."""
    close = sample.e[np.abs(sample.e - value) <= resolution]
    return float(np.median(close)) if len(close) > 2 else value


def _epanechnikov(distance: Array, h: float) -> Array:
    return 0.75 * (1 - (np.minimum(distance, h) / h) ** 2) / h
