"""Cross-validation on more rows than the coordinator holds, for one read beyond a fit's.

That read gives each fold's gradient at a fit without a penalty. The subsample's loss, tilted to
have a fold's gradient there, then stands for that fold's loss, as it does in a round. What it gets
wrong is the curvature, by the subsample's relative error. Along the part of the path that is near
the best, that hardly changes which alpha wins.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.distributions.distribution import residual_distribution
from ...core.distributions.sketch import Binning, Grid, Sketch
from ...core.ranks.binned_loss import quickest_loss
from ...core.ranks.penalised import capped_loss
from ...core.ranks.solving import ROUGH, fit_rows
from ...core.solvers.accelerated import penalised_minimum
from ...core.solvers.penalties import Penalty, Tilted
from ...core.types import Array
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.schedule import Schedule
from ...passes.folds import Folds, fold_sketches
from ...results.doubts import Doubt
from ...results.fit import PenaltyPath
from ...running.requests import Steps
from ..ranks.all_pairs import AllPairs
from ..ranks.problem import RankProblem
from .path import FOLDS, too_few_for_folds, walked
from .settings import Penalising

_SLIGHT = Penalty("lasso", 1e-5, 0.0)  # a ridge that only decides among equal fits
_NEAR = Schedule(tol=0.5, with_moments=False)


def path_of_surrogates(
    problem: RankProblem, settings: Penalising
) -> Steps[tuple[PenaltyPath, list[Doubt]]]:
    rows, smoothing = (
        problem.rows,
        replace(problem.smoothing, bandwidth=problem.smoothing.bandwidth or None),
    )
    problem = replace(problem, smoothing=smoothing)
    anchor = yield from fit_by_rounds(
        AllPairs(problem, fit_rows(rows, smoothing, ROUGH, _SLIGHT), _SLIGHT), _NEAR
    )
    centre, bandwidths = anchor.coef, smoothing.at(anchor.scale, problem.size)
    kernel, grid = (
        bandwidths.working,
        Grid.covering(residual_distribution(rows, centre), anchor.scale),
    )
    binning, folds = (
        Binning.at(problem.basis, centre, grid),
        Folds(FOLDS, problem.data.drawing.seed),
    )
    sketches = yield from fold_sketches(problem.data.blocks, binning, folds)
    if len(sketches) < FOLDS:
        raise too_few_for_folds(problem.data.survey.count)
    loss = quickest_loss(rows, kernel, grid)
    own = loss.gradient(centre)

    def gradient(parts: list[Sketch]) -> Array:
        return Sketch.merge(parts).residuals(grid, problem.coding).gradient(kernel)

    others = ([s for s in sketches if s is not out] for out in sketches)
    training = [Tilted(loss, slope=gradient(parts) - own) for parts in others]
    held_out = [gradient([sketch]) for sketch in sketches]
    points = (sketch.points(grid) for sketch in sketches)
    levels = [capped_loss(each, kernel, smoothing.spread, np.inf) for each in points]
    coefs = [np.zeros(len(centre))] * len(sketches)

    def validate(penalty: Penalty) -> Steps[tuple[Array, float]]:
        yield from ()
        losses, tol = [], 0.01 * min(penalty.alpha, problem.size**-0.5)
        for k, (tilted, at_centre, level) in enumerate(
            zip(training, held_out, levels, strict=True)
        ):
            coefs[k], _ = penalised_minimum(tilted, penalty, coefs[k], tol, bandwidths.length_scale)
            step = coefs[k] - centre
            # Simpson's rule for the rise in the loss along the step, of which only gradients exist.
            bend = 4 * loss.gradient(centre + step / 2) + loss.gradient(coefs[k]) - 5 * own
            losses.append(level + (at_centre + bend / 6) @ step)
        return np.array(losses), float(np.mean(list(map(np.count_nonzero, coefs))))

    steepest = max(float(np.abs(tilted.gradient(coefs[0])).max()) for tilted in training)
    return (yield from walked(settings, steepest, validate))
