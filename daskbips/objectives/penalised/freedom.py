"""The degrees of freedom that a penalised fit spends, which its prediction intervals allow for."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...core.algebra.rows import predictor_covariance
from ...core.algebra.wide import some_columns
from ...core.distributions.distribution import residual_distribution
from ...core.prediction.quantiles import ResidualQuantiles
from ...core.ranks.small_samples import pulls
from ...core.solvers.penalties import Penalty
from ...fitting.estimate import Estimate
from ..ranks.problem import RankProblem
from .candidates import as_matrix


def with_spent_freedom(problem: RankProblem, estimate: Estimate, penalty: Penalty) -> Estimate:
    """Duplicates spend one degree together, and a ridge leaves each direction a part of one.

    So the count is the trace of the fit's hat matrix, not that of its slopes (Zou, Hastie and
    Tibshirani, 2007). The rows must all be in memory.
    """
    rows, size = problem.rows, problem.rows.effective_size
    points = residual_distribution(rows, estimate.coef)
    points = replace(points, e=points.e - estimate.location)
    bandwidths = problem.smoothing.at(estimate.scale, size)
    kept = replace(rows, X=as_matrix(some_columns(rows.X, np.flatnonzero(estimate.coef))))
    curvatures = np.maximum(
        np.linalg.eigvalsh(predictor_covariance(replace(kept, X=kept.X.about(rows.w @ kept.X)))), 0
    )
    curvatures *= 2 * points.mean_density(bandwidths.curvature, size)
    ridge = (penalty.alpha - penalty.threshold + 1e-9) / bandwidths.length_scale
    terms = 1 + round(float(np.sum(curvatures / (curvatures + ridge))))
    pull = partial(pulls, points, bandwidths, size)
    return replace(
        estimate, quantiles=ResidualQuantiles.of(points, estimate.scale, pull, size, terms, False)
    )
