"""The median residual, which is the intercept in working coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..ranks.residuals import Distribution, Residuals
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
        value: float, residuals: Residuals, scale: float, size: float, cov_type: str
    ) -> Median:
        points = residuals.points
        distance = np.abs(points.e - value)
        h = max(scale * max(3 * size ** (-1 / 3), TWO_NODES), 2 * distance.min())
        closeness = _epanechnikov(distance, h)
        density = float(closeness @ points.w)
        if cov_type == "robust":
            return Median(value, density, (closeness * points.w / density) @ residuals.X)
        return Median(value, density, points.w @ residuals.X)


def tied_value(value: float, resolution: float, sample: Distribution) -> float:
    """The residual that several of the subsample's rows share at ``value``, or else ``value``."""
    close = sample.e[np.abs(sample.e - value) <= resolution]
    return float(np.median(close)) if len(close) > 2 else value


def _epanechnikov(distance: Array, h: float) -> Array:
    return 0.75 * (1 - (np.minimum(distance, h) / h) ** 2) / h
