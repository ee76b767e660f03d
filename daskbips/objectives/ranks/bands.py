"""Choosing the bands of residuals from which a round returns rows."""

from __future__ import annotations

import numpy as np

from ...core.rounds.bands import Bands
from ...core.rounds.sketch_moments import Control
from ...core.types import Array
from ...fitting.rounds.objective import Forecast
from .evaluation import RankEvaluation
from .problem import RankProblem

_DEVIATIONS = 3.5
_SPARE_NODES = np.array([-4, 4])


def plan_bands(
    problem: RankProblem, control: Control, coef: Array, forecast: Forecast[RankEvaluation]
) -> Bands | None:
    """Bands that should hold the quantiles' rows even after the next step, if they are affordable.

    The median alone is tried if the quartiles' rows are too many as well.
    """
    last, grid, size = forecast.last, control.grid, problem.size
    scale, moved = last.bandwidths.scale, last.quantiles.after(coef - last.coef)
    move = forecast.error * scale * np.sqrt(len(coef) / size)
    unsure = 0.5 / np.sqrt(problem.rows.effective_size) if last.is_from_subsample else 0.0

    def edges(level: float) -> Array:
        ends = np.clip(level + _DEVIATIONS * unsure * np.array([-1, 1]), level / 4, (3 + level) / 4)
        low, high = (moved.quantile(end) for end in ends) if unsure else [moved.quantile(level)] * 2
        margin = _DEVIATIONS * (move + max(low.error, high.error))
        return grid.locate(np.array([low.value - margin, high.value + margin])) + _SPARE_NODES

    smoothing = problem.smoothing
    levels = [0.5, *smoothing.levels(moved.nodes)] if smoothing.bandwidth is None else [0.5]
    every = np.array([edges(level) for level in levels])
    # Any direction tells rows apart, as long as it is not one that the data was made with.
    jitter = np.random.default_rng(0).normal(0, scale, len(coef))
    direction, position = problem.basis.transform @ (coef + jitter), control.position(coef)
    for chosen in (every, every[:1]):
        bands = Bands(chosen, problem.basis.centre, problem.basis.y_centre, direction)
        if bands.are_affordable(problem.subsample.rows, position, problem.subsample.probability):
            return bands
    return None
