"""The median residual, which is the intercept in working coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..ranks.residuals import QUANTILE_WINDOW, Distribution, Residuals
from ..types import Array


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
        h = max(scale * max(3 * size ** (-1 / 3), QUANTILE_WINDOW), 2 * distance.min())
        closeness = _epanechnikov(distance, h)
        density = float(closeness @ points.w)
        if cov_type == "robust":
            return Median(value, density, (closeness * points.w / density) @ residuals.X)
        return Median(value, density, points.w @ residuals.X)


def sketch_median(
    residuals: Residuals, step: Array, scale: float, size: float
) -> tuple[float, bool]:
    """The median after a small ``step`` from a sketch, and whether smoothing has blurred it.

    Ties blur it: doubling the window then moves it by a good part of its standard error.
    """
    points, moves = residuals.points, residuals.moves(step)
    window = QUANTILE_WINDOW * scale
    value, wider = (points.smooth_quantile(0.5, h, moves) for h in (window, 2 * window))
    error = 0.5 / (Median.about(value, residuals, scale, size, "iid").density * np.sqrt(size))
    return value, bool(abs(value - wider) > 0.2 * error)


def tied_value(value: float, resolution: float, sample: Distribution) -> float:
    """The residual that several of the subsample's rows share at ``value``, or else ``value``."""
    close = sample.e[np.abs(sample.e - value) <= resolution]
    return float(np.median(close)) if len(close) > 2 else value


def _epanechnikov(distance: Array, h: float) -> Array:
    return 0.75 * (1 - (np.minimum(distance, h) / h) ** 2) / h
