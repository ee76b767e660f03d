"""A rank fit's `Estimate`, from rows in memory or from rounds."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.prediction.quantiles import ResidualQuantiles
from ...core.ranks.median import Median
from ...core.ranks.moments import fitted_moments
from ...core.ranks.rank_loss import robust_r_squared, row_scores
from ...core.ranks.small_samples import pulls
from ...core.ranks.solving import RankSolution
from ...fitting.estimate import Estimate
from ...fitting.rounds.objective import Rounds
from ...running.requests import Steps
from .equations import rank_equations
from .evaluation import RankEvaluation
from .minimum import Minimum, Pairs
from .problem import RankProblem
from .tie_notes import tie_notes


def estimate_in_memory(problem: RankProblem, solution: RankSolution) -> Steps[Estimate]:
    """Step 3 of Algorithm 2; the exact fit if the subsample is all of the data."""
    rows, coef, bandwidths = problem.rows, solution.coef, solution.bandwidths
    residuals, median, moments = fitted_moments(rows, coef, bandwidths, problem.drawn_moment_type)
    estimate = point_estimate(problem, solution, residuals.points)
    factors = rows.per_copy(np.ones(len(rows)))
    at = Minimum(Pairs.DRAWN, coef, bandwidths, median, moments, residuals, factors)
    return replace(estimate, equations=(yield from rank_equations(problem, at, estimate.drawn)))


def point_estimate(problem: RankProblem, solution: RankSolution, points: Distribution) -> Estimate:
    """Without equations, for rows in memory whose residuals are the ``points``."""
    return _estimate(problem, solution, points.median(), points, ())


def estimate_after_rounds(
    problem: RankProblem, rounds: Rounds[RankEvaluation], median: Median
) -> Estimate:
    """Without equations."""
    last = rounds.evaluation
    moved = last.quantiles.after(rounds.coef - last.coef).parts()
    e, w = (np.concatenate(column) for column in zip(*((p.y, p.w) for p in moved), strict=True))
    solution = RankSolution(rounds.coef, last.bandwidths, rounds.converged)
    return _estimate(problem, solution, median.value, Distribution.of(e, w), rounds.step_sizes)


def _estimate(
    problem: RankProblem,
    solution: RankSolution,
    location: float,
    residuals: Distribution,
    step_sizes: tuple[float, ...],
) -> Estimate:
    rows, coef, bandwidths = problem.rows, solution.coef, solution.bandwidths
    is_binned, scale = bool(step_sizes), bandwidths.scale
    few = rows.thinned() if is_binned and not problem.subsample.is_everything else rows
    size = problem.size if is_binned else rows.effective_size
    about_median = Distribution(residuals.e - location, residuals.w / residuals.w.sum())
    terms = 1 + int(np.count_nonzero(problem.basis.transform @ coef))
    pull = partial(pulls, about_median, bandwidths, size)
    return Estimate(
        loss="rank",
        is_robust=True,
        location=location,
        coef=coef,
        drawn=row_scores(rows.y - rows.X @ coef, residuals, bandwidths),
        equations=None,
        scale=scale,
        r_squared=robust_r_squared(few, coef, bandwidths.curvature),
        quantiles=ResidualQuantiles.of(about_median, scale, pull, size, terms, is_binned),
        converged=solution.converged,
        step_sizes=step_sizes,
        how_to_bound="set bounded_influence=True",
        kernel=bandwidths.target,
        doubts=tuple(tie_notes(problem)),
    )
