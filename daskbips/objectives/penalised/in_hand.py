"""A whole penalised fit by working sets: choosing the penalty's strength, and its minimum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.solvers.penalties import Penalty
from ...results.doubts import Doubt
from ...results.fit import PenaltyPath
from ...running.requests import Steps
from .automatic import Noise
from .path import path_of_working_sets
from .settings import Penalising
from .working_sets import Trial, WorkingSets

_LEAST_SCALE = 1 / 8  # of the scale that is left by the columns which stand out from noise


@dataclass(frozen=True)
class Selected:
    trial: Trial
    penalty: Penalty
    path: PenaltyPath | None
    doubts: list[Doubt]


def selected(sets: WorkingSets, settings: Penalising, noise: Noise) -> Steps[Selected]:
    """Slopes that are about as many as the rows can fit those exactly.

    The bandwidth would follow the residuals down to nothing, and leave no smooth loss. So a first
    fit, at a strength that noise cannot reach, then sets a floor under the scale. Its kernel also
    scores a cross-validation.
    """
    (zero,) = yield from sets.at_zero([None])
    trial, path, doubts = zero, None, list[Doubt]()
    is_auto = settings.alpha == "auto" and not settings.validates
    first = noise.unsmoothed(sets.size) if is_auto else 0.0
    if not isinstance(settings.alpha, str):
        first = settings.at(settings.alpha).threshold
    safe = noise.unsmoothed(distinct := min(sets.size, sets.fold_sizes.sum()))
    may_interpolate = 2 * (len(zero.gradient) + 1) >= distinct and first < safe
    if may_interpolate or settings.validates:
        (trial,) = yield from sets.solved([zero], Penalty("lasso", safe), is_exact=False)
        sets.least_scale = may_interpolate * _LEAST_SCALE * trial.solution.bandwidths.scale
    if is_auto:
        (trial,) = yield from sets.solved([trial], settings.with_threshold(first), is_exact=False)
        threshold = yield from noise.at(trial.points, trial.solution.bandwidths.working, sets.size)
        penalty = settings.with_threshold(threshold)
        trial = trial if threshold < first else zero  # or SCAD would keep what noise has put in
    elif settings.validates:
        steepest, kernel = float(np.abs(zero.gradient).max()), trial.solution.bandwidths.working
        path, doubts = yield from path_of_working_sets(sets, settings, steepest, kernel)
        penalty = settings.at(path.alphas[path.best])
    else:
        penalty = settings.at(settings.alpha)
    (trial,) = yield from sets.solved([trial], penalty, is_exact=True)
    return Selected(sets.finished(trial, penalty), penalty, path, doubts)
