"""An MM fit's `Estimate`. Its errors allow for those of its scale, which matter under skew.

They are those of Croux, Dhaene and Hoorelbeke (2003), and of R's ``lmrob``. Corrections for few
rows or clusters are made on the rows that have any weight.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.inference.leverage import RowScores
from ...core.inference.sandwich import Moments
from ...core.losses.bisquare import BisquareLoss
from ...core.losses.candidate import RowInfluence
from ...core.prediction.quantiles import ResidualQuantiles
from ...core.resistant.influence import WithScale
from ...core.types import Array
from ...fitting.errors.clustering import clusterings
from ...fitting.errors.covariance import Equations
from ...fitting.estimate import Estimate
from ...fitting.preparing.problem import Problem
from ...results.fit import Rejection
from ...running.requests import Steps
from .doubts import exact_fit, far_predictors, rejected_levels
from .start import MMProblem, Resistant, Start


@dataclass(frozen=True)
class MMMinimum:
    """What all rows give at ``coef``. The ``moments`` take the scale as known."""

    coef: Array
    resistant: Resistant
    moments: Moments
    residuals: Distribution


def estimate_in_memory(posed: MMProblem, fit: Start, cov_type: str) -> Steps[Estimate]:
    rows, e = posed.problem.rows, posed.residuals(fit.coef)
    loss = posed.loss(fit.resistant.scale)
    weights = rows.w * loss.curvatures(e), rows.per_copy((rows.w * loss.scores(e)) ** 2)
    moments = Moments(*map(rows.X.bordered_gram, weights))
    minimum = MMMinimum(fit.coef, fit.resistant, moments, Distribution.of(e, rows.w))
    return estimate_at(posed, minimum, cov_type, fit.converged, ())


def estimate_at(
    posed: MMProblem, at: MMMinimum, cov_type: str, converged: bool, step_sizes: tuple[float, ...]
) -> Steps[Estimate]:
    problem, scale, e = posed.problem, at.resistant.scale, posed.residuals(at.coef)
    loss = posed.loss(scale)
    counts = np.abs(e) < loss.cutoff
    rejected = float(at.residuals.w @ (np.abs(at.residuals.e) >= loss.cutoff))
    counted, curvature = problem.only(counts), at.moments.hessian[0, 0] / (1 - rejected)

    def pull(e: Array) -> Array:
        return loss.scores(e) / curvature

    points, size, is_binned, shown = at.residuals, problem.size, bool(step_sizes), rejected
    if posed.bar is not None:  # the sums lack the barred rows' own residuals
        rows, is_binned = problem.rows, False
        points = Distribution.of(replace(posed, bar=None).residuals(at.coef), rows.w)
        size = rows.effective_size
    if problem.data.weighted_down is not None:  # those weights would hide the wild rows
        shown = float(np.average(~counts, weights=1 / problem.subsample.variance_factors))
    return Estimate(
        loss=loss.name,
        is_robust=True,
        location=float(at.coef[0]),
        coef=at.coef[1:],
        drawn=RowScores(loss.scores(e[counts]), loss.curvatures(e[counts])),
        equations=(yield from _equations(posed, counted, at, 1 - rejected, cov_type)),
        scale=scale,
        r_squared=_r_squared(posed, loss, e),
        quantiles=ResidualQuantiles.of(points, scale, pull, size, len(at.coef), is_binned),
        converged=converged,
        step_sizes=step_sizes,
        how_to_bound="set bounded_influence=True",
        doubts=(*rejected_levels(problem, counts), *far_predictors(posed, counts)),
        findings=tuple(exact_fit(posed, scale, loss.weights(e))),
        is_central=False,
        rejection=Rejection(loss.cutoff, shown),
        counted=counted,
    )


def _equations(
    posed: MMProblem, counted: Problem, at: MMMinimum, share: float, cov_type: str
) -> Steps[Equations]:
    """They are means over the ``share`` of the weight that is in the ``counted`` rows."""
    problem, rows, scale = posed.problem, posed.problem.rows, at.resistant.scale
    loss, first = posed.loss(scale), posed.scale.loss(scale)
    e, own = posed.residuals(at.coef), posed.residuals(at.resistant.coef)
    # The scale's equation is the mean of ``excess``, and moves the others by its ``effects``.
    excess = first.values(own) / first.greatest - posed.scale.share
    slope = rows.w @ (first.scores(own) * own) / first.greatest
    effects = -rows.X.bordered_total(rows.w * loss.curvatures(e) * e) / max(slope, 1e-3)
    squares, identity = problem.weights * problem.shares, np.eye(len(at.coef))
    mixed = rows.X.bordered_total(squares * loss.scores(e) * excess)
    hessian, meat, found = at.moments.hessian, at.moments.meat, []
    if cov_type == "iid":
        hessian = hessian[0, 0] * identity
        effects[1:] = mixed[1:] = 0.0
        noise = rows.w @ loss.scores(e) ** 2 * problem.count / (problem.count - len(identity))
        meat = noise * share * counted.rows.X.bordered_gram(counted.weights * counted.shares)
    cross = np.outer(effects, mixed + effects * (squares @ excess**2) / 2)
    variance = (meat + cross + cross.T) / share**2
    if problem.is_clustered:
        known = RowInfluence.of(
            posed.candidate(loss, at.coef), scale, posed.deviations, problem.coding
        )
        influence = WithScale(known, posed.candidate(first, at.resistant.coef), posed.scale.share)
        mapping = influence.mapping(problem.coding, effects)
        mapping[:, 1:] /= share
        found = yield from clusterings(problem, problem.data.blocks, influence, mapping, counted)
    return Equations(
        count=problem.count,
        bread=Moments(hessian / share, variance).inverse_hessian(1.0),
        variance=np.zeros_like(variance) if found else variance,
        clusterings=found,
        weights=counted.weights,
        shares=counted.shares,
        sensitivity=np.ones(len(identity)),
        curvature=hessian[0, 0] / share,
        extra=posed.scale.least**2 * identity,
    )


def _r_squared(posed: MMProblem, loss: BisquareLoss, e: Array) -> float:
    """Renaud and Victoria-Feser's (2010): the rows count by their weights in the fit."""
    w, y, unit = posed.problem.rows.w * loss.weights(e), posed.problem.rows.y, posed.loss(1.0)
    trimming = unit.on_normal_errors(unit.weights) / unit.on_normal_errors(unit.curvatures)
    w, y, e = (own[w > 0] for own in (w, y, e))
    explained = w @ (y - e - np.average(y - e, weights=w)) ** 2
    total = explained + trimming * (w @ e**2)
    return float(explained / total) if total > 0 else 0.0
