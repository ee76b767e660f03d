"""A penalised fit to columns that are few enough for the survey to have all of their products."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.algebra.basis import Basis, standardising
from ...core.algebra.products import congruent
from ...core.distributions.distribution import residual_distribution
from ...core.prediction.quantiles import Deferred
from ...core.ranks.solving import ROUGH, RankSolution, fit_rows
from ...core.solvers.penalties import Penalty, gradient_quantile
from ...data.design import ColumnDesign
from ...fitting.estimate import Estimate
from ...fitting.finishing import finish
from ...fitting.preparing.preparation import Prepared
from ...fitting.rounds.loop import fit_by_rounds
from ...passes.folds import Folds
from ...results.doubts import Doubt
from ...results.fit import Fit, PenaltyPath
from ...running.requests import Steps
from ..ranks.all_pairs import AllPairs
from ..ranks.estimates import point_estimate
from ..ranks.problem import RankProblem, rank_problem
from .automatic import Noise
from .candidates import Candidates
from .freedom import with_spent_freedom
from .in_hand import selected
from .path import FOLDS
from .settings import Penalising
from .surrogate_path import path_of_surrogates
from .working_sets import WorkingSets

_MOST_FOR_SCALE = 100  # terms; the scale of a new row has no penalty, and would overfit more


def fit_narrow(settings: Penalising, data: Prepared) -> Steps[Fit]:
    problem = yield from penalised_problem(settings, data)
    labelled = replace(problem.rows, clusters=problem.subsample.rows.clusters)
    candidates = Candidates.of_standardised(labelled, data.blocks)
    noise = Noise(
        candidates, gradient_quantile(congruent(data.survey.covariance, problem.basis.transform))
    )
    is_in_hand, path, doubts = problem.subsample.is_everything, None, list[Doubt]()
    if is_in_hand and (settings.validates or data.survey.are_collinear):
        folds = Folds(FOLDS if settings.validates else 1, data.drawing.seed)
        sets = yield from WorkingSets.of(candidates, settings.ranks, folds)
        found = yield from selected(sets, settings, noise)
        estimate = in_memory(problem, found.trial.on(np.arange(len(candidates.mean))))
        return finished(settings, problem, estimate, found.penalty, found.path, found.doubts)
    if settings.validates:
        path, doubts = yield from path_of_surrogates(problem, settings)
        settings = replace(settings, alpha=float(path.alphas[path.best]))
    start, penalty = yield from _start(problem, settings, noise)
    if is_in_hand:
        estimate = in_memory(problem, fit_rows(problem.rows, problem.smoothing, solver=penalty))
    else:
        schedule = replace(settings.schedule, with_moments=False)
        estimate = yield from fit_by_rounds(AllPairs(problem, start, penalty), schedule)
    return finished(settings, problem, estimate, penalty, path, doubts)


def penalised_problem(settings: Penalising, data: Prepared) -> Steps[RankProblem]:
    return rank_problem(data, settings.ranks, _basis(data))


def in_memory(problem: RankProblem, solution: RankSolution) -> Estimate:
    return point_estimate(problem, solution, residual_distribution(problem.rows, solution.coef))


def finished(
    settings: Penalising,
    problem: RankProblem,
    estimate: Estimate,
    penalty: Penalty,
    path: PenaltyPath | None,
    doubts: list[Doubt],
) -> Fit:
    width, terms = len(estimate.coef), len(set(problem.data.design.terms))
    if np.count_nonzero(estimate.coef) > problem.size / 100 and problem.subsample.is_everything:
        estimate = with_spent_freedom(problem, estimate, penalty)
    fit = finish(problem, estimate, settings.method, None)
    if fit.quantiles and (terms > _MOST_FOR_SCALE or 10 * width > problem.size):
        fit = replace(fit, quantiles=replace(fit.quantiles, spread=Deferred(None)))
    return replace(fit, alpha=penalty.alpha, path=path, doubts=(*fit.doubts, *doubts))


def _basis(data: Prepared) -> Basis:
    """The standardised columns that the penalty acts on, with one for every level of a factor.

    They are then collinear, and the penalty chooses among the ways to write the same fit.
    """
    design = data.design
    if isinstance(design, ColumnDesign):
        return data.basis(standardising)
    from ...data.formula.evaluation.design import FormulaDesign
    from ...data.formula.evaluation.references import every_level

    assert isinstance(design, FormulaDesign)
    slopes = every_level(design.products)
    if slopes is None:
        return data.basis(standardising)
    if design.omissions is not None:
        slopes = design.omissions.in_kept_columns(slopes).round(9)
        slopes = slopes[:, slopes.any(axis=0)]  # an empty cell has nothing to penalise
    variances = np.sum(data.survey.covariance @ slopes * slopes, axis=0)
    return data.basis(lambda _: slopes / np.sqrt(variances))


def _start(
    problem: RankProblem, settings: Penalising, noise: Noise
) -> Steps[tuple[RankSolution, Penalty]]:
    """A sparse fit to the subsample, and the penalty for the full data."""
    rows, is_auto = problem.rows, settings.alpha == "auto"
    first = settings.at(0.0 if is_auto else settings.alpha)
    if settings.l1_ratio:
        for_subsample = noise.unsmoothed(rows.effective_size)
        first = first if first.threshold > for_subsample else settings.with_threshold(for_subsample)
    start = fit_rows(rows, problem.smoothing, ROUGH, first)
    if not is_auto:
        return start, settings.at(settings.alpha)
    scores = residual_distribution(rows, start.coef), start.bandwidths.working
    return start, settings.with_threshold((yield from noise.at(*scores, problem.size)))
