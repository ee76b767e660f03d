"""A penalised fit to wide data with so many rows that the coordinator cannot hold a working set.

Each working set is then fitted by rounds, as any few columns are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.distributions.kernels import Kernel
from ...core.distributions.sketch import Grid
from ...core.types import Array
from ...data.blocks import Blocks
from ...data.design import MAX_TERMS, ColumnDesign, names_at
from ...fitting.preparing.drawing import Drawing
from ...fitting.preparing.preparation import Prepared, Reading, surveyed
from ...fitting.preparing.redundancy import is_deficient
from ...passes.folds import Folds
from ...passes.wide import Residuals, Scoring, residual_histogram
from ...results.fit import Fit
from ...running.requests import Steps
from .automatic import Noise
from .candidates import Candidates, ReaderOfSome, TooManySlopes, count_violations, working_set
from .narrow import fit_narrow
from .settings import Penalising

_MOST_SETS = 30


def fit_tall(
    settings: Penalising,
    noise: Noise,
    design: ColumnDesign,
    drawing: Drawing,
) -> Steps[tuple[Prepared, Fit, Array]]:
    """The last working set's data and fit, and its columns."""
    candidates = noise.candidates
    columns = np.array([candidates.scales.argmax()])
    data = yield from _prepared(candidates.blocks, design, columns, drawing)
    pilot, size, support = data.survey.pilot, data.survey.effective_size, columns[:0]
    responses = Distribution.of(pilot.y, pilot.w)
    scale = settings.ranks.smoothing(responses).spread
    at_zero, kernel = Residuals(support, np.empty(0), 0.0), Kernel(settings.ranks.kernel, scale)
    _, gradient = yield from _gradient(candidates, at_zero, Grid.covering(responses, scale), kernel)
    is_auto = settings.alpha == "auto"
    penalty = (
        settings.with_threshold(noise.unsmoothed(size)) if is_auto else settings.at(settings.alpha)
    )
    for _ in range(_MOST_SETS):
        columns = working_set(support, gradient, penalty.threshold)
        columns = columns if len(columns) else np.array([np.abs(gradient).argmax()])
        data = yield from _prepared(candidates.blocks, design, columns, drawing)
        fit = yield from fit_narrow(replace(settings, alpha=penalty.alpha), data)
        if len(support := columns[fit.coef != 0]) > MAX_TERMS:
            raise TooManySlopes.at(penalty.alpha)
        assert fit.subsample is not None and fit.kernel is not None
        drawn = Distribution.of(fit.subsample.y - fit.fitted_subsample(), fit.subsample.weight)
        kernel = replace(fit.kernel, bandwidth=max(fit.kernel.bandwidth, fit.scale / 64))
        grid = Grid.covering(drawn, min(fit.scale, kernel.bandwidth))
        residuals = Residuals(support, fit.coef[fit.coef != 0], fit.intercept)
        points, gradient = yield from _gradient(candidates, residuals, grid, kernel)
        if is_auto:
            threshold = yield from noise.at(points, kernel, size)
            penalty, is_auto = settings.with_threshold(threshold), False
        elif not count_violations(columns, gradient, 1.001 * penalty.threshold):
            return data, fit, columns
    return data, replace(fit, converged=False), columns


def prepared_columns(
    blocks: Blocks, design: ColumnDesign, columns: Array, drawing: Drawing
) -> Steps[Prepared]:
    """For blocks that read these columns of the design, and no unusable rows."""
    names = names_at(design, columns)
    blocks = replace(blocks, reader=replace(blocks.reader, design=ColumnDesign(len(names), names)))
    survey = yield from surveyed(blocks, Reading(), drawing)
    survey = replace(survey, are_collinear=is_deficient(survey, blocks))
    return Prepared(blocks, survey, drawing, None, None)


def _prepared(
    blocks: Blocks, design: ColumnDesign, columns: Array, drawing: Drawing
) -> Steps[Prepared]:
    reader = ReaderOfSome(design, whole=blocks.reader, which=columns)
    return prepared_columns(replace(blocks, reader=reader), design, columns, drawing)


def _gradient(
    candidates: Candidates, residuals: Residuals, grid: Grid, kernel: Kernel
) -> Steps[tuple[Distribution, Array]]:
    """The residuals' distribution takes one read, and all columns' gradient another."""
    points = (yield from residual_histogram(candidates.blocks, residuals, grid)).points(grid)
    scoring = Scoring(residuals, points.e, points.scores(kernel))
    return points, (yield from candidates.gradients([scoring], Folds(1, 0)))[0]
