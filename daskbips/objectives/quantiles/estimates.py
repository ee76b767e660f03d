"""A quantile fit's `Estimate`, from rows in memory or from rounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.distributions.kernels import UNIFORM, Kernel
from ...core.inference.leverage import RowScores
from ...core.losses.candidate import RowInfluence
from ...core.prediction.quantiles import ResidualQuantiles
from ...core.quantiles.densities import Curvature, Windows, curvature
from ...core.quantiles.interior_point import regression_quantile
from ...core.types import Array
from ...fitting.errors.clustering import clusterings
from ...fitting.errors.covariance import Equations
from ...fitting.estimate import Estimate
from ...running.requests import Steps
from .doubts import few_beyond, smoothing_notes, ties
from .heaping import evening_bandwidth
from .settling import QuantileProblem, Start

_HIGH = 0.2  # a leverage


@dataclass(frozen=True)
class QuantileMinimum:
    """What all rows give at ``coef``. The ``meat`` is None if the errors do not need it.

    The rest are means: of the squared scores, and of the loss with and without the slopes.
    """

    coef: Array
    windows: Windows
    curvature: Curvature
    meat: Array | None
    squared_scores: float
    loss: float
    null_loss: float


def estimate_in_memory(posed: QuantileProblem, fit: Start, cov_type: str) -> Steps[Estimate]:
    wider = (yield from evening_bandwidth(posed, fit.coef)) if posed.is_auto else 0.0
    if wider > posed.loss.bandwidth:
        posed = posed.with_bandwidth(wider)
        coef, converged = regression_quantile(posed.problem.rows, posed.loss, fit.coef)
        fit = Start(coef, fit.quantile, converged)
    rows, plain = posed.residuals(fit.coef), replace(posed.loss, bandwidth=0.0)
    windows = posed.windows(rows, fit.quantile, posed.design_meat)
    scores = posed.scored.scores(rows.y)
    minimum = QuantileMinimum(
        fit.coef,
        windows,
        curvature(rows, windows),
        rows.X.bordered_gram(rows.per_copy((rows.w * scores) ** 2)),
        rows.w @ scores**2,
        float(rows.w @ plain.values(rows.y)),
        plain.about_best_constant(Distribution.of(posed.problem.rows.y, rows.w)),
    )
    return (yield from estimate_at(posed, minimum, cov_type, fit.converged, ()))


def estimate_at(
    posed: QuantileProblem,
    at: QuantileMinimum,
    cov_type: str,
    converged: bool,
    step_sizes: tuple[float, ...],
) -> Steps[Estimate]:
    problem, hessian = posed.problem, at.curvature.hessian
    # In a tie the slopes are exactly zero, and their rounding errors must not look like effects.
    coef = np.where(np.abs(at.coef) > 1e-3 * posed.resolution, at.coef, 0.0)
    rows = posed.residuals(coef)
    drawn = RowScores(_drawn_scores(posed, rows.y), at.windows.densities(rows.X, hessian))
    few = rows.thinned()
    points = Distribution.of(few.y, few.w)
    scale = points.interquartile_range() / 1.349
    scale = scale if scale > posed.resolution else posed.typical(few)

    def pull(e: Array) -> Array:
        return posed.scored.scores(e) / at.windows.usual

    findings = (
        *ties(posed, coef, rows, at.windows, at.curvature),
        *few_beyond(problem, posed.loss.quantile),
    )
    return Estimate(
        loss=posed.loss.name,
        is_robust=True,
        location=float(coef[0]),
        coef=coef[1:],
        drawn=drawn,
        equations=(yield from _equations(posed, at, cov_type)),
        scale=scale,
        r_squared=max(float(1 - at.loss / at.null_loss), 0.0) if at.null_loss > 0 else 0.0,
        quantiles=ResidualQuantiles.of(points, scale, pull, few.effective_size, len(coef), False),
        converged=converged,
        step_sizes=step_sizes,
        how_to_bound="set bounded_influence=True",
        kernel=Kernel(UNIFORM, posed.loss.bandwidth),
        doubts=tuple(smoothing_notes(posed, rows)),
        findings=findings,
        is_central=False,
        quantile=posed.loss.quantile,
    )


def _drawn_scores(posed: QuantileProblem, e: Array) -> Array:
    """For the corrections for leverage, which stretch them.

    A row that the fit passes through shows nothing of its side, so it gets the usual size of score.
    """
    scores, problem, quantile = posed.scored.scores(e), posed.problem, posed.loss.quantile
    on_fit = np.flatnonzero(np.abs(e) <= posed.scored.bandwidth / 2)
    leverages = problem.leverages(problem.shares)[on_fit]
    if (high := leverages > _HIGH).any():
        usual = np.sqrt(quantile * (1 - quantile) * (1 - leverages[high]))
        scores[on_fit[high]] = np.maximum(np.abs(scores[on_fit[high]]), usual)
    return scores


def _equations(posed: QuantileProblem, at: QuantileMinimum, cov_type: str) -> Steps[Equations]:
    problem, hessian, meat = posed.problem, at.curvature.hessian, at.meat
    identity, found = np.eye(len(hessian)), []
    inside = at.curvature.rows  # the chance is in their count, whichever side they are on
    plain = at.windows.bread(inside.X.bordered_gram(inside.w))
    degrees = at.curvature.degrees(plain, at.windows.meat, problem.basis.jacobian)
    if problem.is_clustered:
        coding, deviations = problem.coding, problem.data.survey.deviations
        influence = RowInfluence.of(posed.candidate(at.coef), 1.0, deviations, coding)
        found = yield from clusterings(
            problem, problem.data.blocks, influence, influence.mapping(coding)
        )
        meat = np.zeros_like(hessian)
    elif cov_type == "iid":
        hessian = hessian[0, 0] * identity
        noise = at.squared_scores * problem.count / (problem.count - len(hessian))
        meat = noise * posed.design_meat
        degrees = at.curvature.degrees(identity, identity, identity[:1])
    assert meat is not None
    return Equations(
        count=problem.count,
        bread=at.windows.bread(hessian),
        variance=meat,
        clusterings=found,
        weights=problem.weights,
        shares=problem.shares,
        sensitivity=np.ones(len(hessian)),
        curvature=at.windows.usual,
        extra=posed.resolution**2 * identity,
        bread_df=degrees,
    )
