"""A rank fit's `Equations`: the mean sign about the median, and the gradient."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.distributions.distribution import SortedResiduals, residual_order
from ...core.distributions.sketch import Binning, Grid
from ...core.inference.cluster_sums import Influence
from ...core.inference.leverage import RowScores
from ...core.ranks.influence import BY_ROW, InfluenceWithinBlocks, RankInfluence, Ranking
from ...core.ranks.moments import row_moments
from ...core.ranks.small_samples import iid_inflation
from ...core.types import Array
from ...fitting.errors.clustering import clusterings
from ...fitting.errors.covariance import Equations
from ...running.requests import Steps
from .bandwidth_noise import widening, with_bandwidth_noise
from .minimum import Minimum, Pairs
from .problem import RankProblem


@dataclass(frozen=True)
class Remainder:
    """For rounds that stop short of the minimum.

    The slopes' error is ``bread`` times minus the gradient, plus what is left of the subsample's
    error, which has this ``covariance``.
    """

    bread: Array
    covariance: Array


def rank_equations(
    problem: RankProblem, at: Minimum, drawn: RowScores, remainder: Remainder | None = None
) -> Steps[Equations]:
    rows, is_drawn = problem.rows, at.pairs is Pairs.DRAWN and not problem.subsample.is_everything
    w = rows.w if is_drawn else problem.weights
    shares, count = w * at.variance_factors, len(rows) if is_drawn else problem.count
    extra: Array | float = 0.0
    if remainder is None:
        bread = at.median.bread(at.moments.inverse_hessian(at.bandwidths.length_scale))
    else:
        bread, from_slopes = at.median.bread(remainder.bread), at.median.bread(np.eye(len(at.coef)))
        extra = from_slopes[:, 1:] @ remainder.covariance @ from_slopes[:, 1:].T
    if problem.is_clustered:
        influence, mapping = _influence(problem, at)
        clustered = yield from clusterings(problem, problem.data.blocks, influence, mapping)
        variance = _noise_of_draw(problem, at)
    else:
        clustered, variance = [], _independent_noise(problem, at, count)
    # Moving all residuals changes the mean sign by twice the density, and a score by its curvature.
    sensitivity, curvature = np.full(len(bread), at.factor), float(rows.w @ drawn.curvatures)
    sensitivity[0] = 2 * at.median.density / curvature
    return Equations(count, bread, variance, clustered, w, shares, sensitivity, curvature, extra)


def _independent_noise(problem: RankProblem, at: Minimum, count: int) -> Array:
    moments, width = at.moments, len(at.coef)
    if problem.moment_type == "iid":
        points = at.residuals.points
        leverage = float(problem.rows.w @ problem.leverages(problem.shares))
        distances = np.abs(points.e - points.median())
        inflation = iid_inflation(distances, points.w, count, width, leverage)
        signs = moments.sign_variance * count / (count - width - 1)
        moments = replace(moments, meat=moments.meat * inflation, sign_variance=signs)
    factors = at.variance_factors if at.pairs is Pairs.DRAWN else problem.subsample.variance_factors
    return with_bandwidth_noise(problem, at, moments, factors).variance


def _noise_of_draw(problem: RankProblem, at: Minimum) -> Array:
    """What drawing the subsample adds. Rows are drawn one by one, whatever their clusters."""
    unseen = at.variance_factors - problem.subsample.variance_factors
    if not unseen.any():
        return np.zeros((len(at.coef) + 1,) * 2)
    order, points = residual_order(problem.rows, at.coef)
    residuals, v = SortedResiduals(points, problem.rows.X[order]), points.w**2 * unseen[order]
    moments = row_moments(residuals, at.bandwidths, "robust", at.median.value, v)
    if at.pairs is not Pairs.DRAWN:  # the median and the bandwidth are the data's
        return np.pad(moments.meat, (1, 0))
    return with_bandwidth_noise(problem, at, moments, unseen).variance


def _influence(problem: RankProblem, at: Minimum) -> tuple[Influence, Array]:
    """A row's influence, and the map from features to the weight, score and equations."""
    basis, last, ties = problem.basis, at.last_round, problem.smoothing.ties_in_bandwidth
    grid = last.quantiles.grid if last else Grid.covering(at.residuals.points, at.bandwidths.scale)
    binning = Binning.at(basis, at.coef, grid)
    deviations = problem.data.survey.deviations
    ranking = Ranking(binning, at.bandwidths, at.median.value, ties, deviations)
    influence: Influence
    if at.pairs is Pairs.WITHIN_BLOCKS:
        influence = InfluenceWithinBlocks(ranking, basis.transform)
        mapping = np.eye(BY_ROW + len(at.coef))
    else:
        sketch = last.sketch if last else binning.sketch(problem.subsample.rows)
        influence, mapping = RankInfluence.of(ranking, sketch, problem.coding)
    if ties.each:  # the bandwidth's noise reaches the slopes through the gradient
        mapping[:, BY_ROW:] += np.outer(mapping[:, BY_ROW - 1], widening(problem, at))
    mapping[:, BY_ROW:] *= at.factor
    return influence, np.delete(mapping, BY_ROW - 1, axis=1)
