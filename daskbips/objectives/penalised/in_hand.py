"""A whole penalised fit by working sets: choosing the penalty's strength, and its minimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.solvers.penalties import Penalty
from ...results.doubts import Doubt
from ...results.fit import PenaltyPath
from ...running.requests import Steps
from .path import path_of_working_sets
from .settings import Penalising, noise_threshold
from .working_sets import Trial, WorkingSets

_LEAST_SCALE = 1 / 8  # of the scale that is left by the columns which stand out from noise


@dataclass(frozen=True)
class Selected:
    trial: Trial
    penalty: Penalty
    path: PenaltyPath | None
    doubts: list[Doubt]


def selected(sets: WorkingSets, settings: Penalising, quantile: float) -> Steps[Selected]:
    """``quantile`` is that of the largest standardised gradient, at the true coefficients.

    Slopes that are about as many as the rows can fit those exactly. The bandwidth would follow
    the residuals down to nothing, and leave no smooth loss. So a first fit, at a strength that
    noise cannot reach, sets a floor under the scale.
    """
    (zero,) = yield from sets.at_zero([None])
    trial, path, doubts = zero, None, list[Doubt]()
    is_auto = settings.alpha == "auto" and not settings.validates
    safe = noise_threshold(quantile, sets.size)
    may_interpolate = 2 * (len(zero.gradient) + 1) >= sets.size
    if is_auto:
        (trial,) = yield from sets.solved([zero], settings.with_threshold(safe), is_exact=False)
        scores = trial.points, trial.solution.bandwidths.working
        penalty = settings.with_threshold(noise_threshold(quantile, sets.size, scores))
    elif may_interpolate and (settings.validates or settings.at(settings.alpha).threshold < safe):
        (trial,) = yield from sets.solved([zero], Penalty("lasso", safe), is_exact=False)
    if may_interpolate and trial is not zero:
        sets.least_scale = _LEAST_SCALE * trial.solution.bandwidths.scale
    if settings.validates:
        path, doubts = yield from path_of_working_sets(
            sets, settings, float(np.abs(zero.gradient).max())
        )
        penalty = settings.at(path.alphas[path.best])
    elif not is_auto:
        penalty = settings.at(settings.alpha)
    (trial,) = yield from sets.solved([trial], penalty, is_exact=True)
    return Selected(sets.finished(trial, penalty), penalty, path, doubts)
