"""With a large tie in the response the slopes follow the bandwidth, which is itself an estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.distributions.distribution import SortedResiduals, residual_order, sorted_residuals
from ...core.distributions.kernels import Kernel
from ...core.ranks.median import signs_about
from ...core.ranks.moments import RankMoments
from ...core.ranks.partners import Partners
from ...core.types import Array
from .minimum import Minimum, Pairs
from .problem import RankProblem

_STEP = 0.01


def widening(problem: RankProblem, at: Minimum) -> Array:
    """The derivative of minus the gradient in the logarithm of the bandwidth."""
    kernel = at.bandwidths.working
    change = _widening(at.residuals, kernel)
    if at.last_round is None:
        return change
    # The subsample shows what the last step has changed since.
    after, before = (sorted_residuals(problem.rows, own.coef) for own in (at, at.last_round))
    return change + _widening(after, kernel) - _widening(before, kernel)


def with_bandwidth_noise(
    problem: RankProblem, at: Minimum, moments: RankMoments, variance_factors: Array
) -> RankMoments:
    """``variance_factors`` multiply the drawn rows' squared weights in the bandwidth's variance."""
    ties = problem.smoothing.ties_in_bandwidth
    if not ties.each:
        return moments
    rows = problem.rows
    if at.pairs is not Pairs.DRAWN and problem.balanced is not None:
        rows, variance_factors = (
            problem.basis.to_working(problem.balanced.rows),
            problem.balanced.variance_factors,
        )
    order, points = residual_order(rows, at.coef)
    rows, own = rows[order], ties.influence(rows.y[order], at.bandwidths.scale)
    weighted, change = rows.w**2 * variance_factors[order] * own, at.factor * widening(problem, at)
    partners = Partners.of(SortedResiduals(points, rows.X), at.bandwidths.curvature)
    with_gradient = (
        2 * at.factor * partners.influence_total(at.bandwidths.working, rows.X, weighted)
    )
    half = np.outer(change, with_gradient + change * (weighted @ own) / 2)
    signs = signs_about(points.e, at.median.value, at.bandwidths.scale)
    cross = moments.cross + change * (weighted @ signs)
    return replace(moments, meat=moments.meat + half + half.T, cross=cross)


def _widening(residuals: SortedResiduals, kernel: Kernel) -> Array:
    narrower, wider = (
        residuals.gradient(replace(kernel, bandwidth=kernel.bandwidth * np.exp(step)))
        for step in (-_STEP, _STEP)
    )
    return (narrower - wider) / (2 * _STEP)
