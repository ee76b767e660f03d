"""The covariance after the paper's own rounds: a fixed number of them, or pairs within blocks.

Part of the subsample's error may outlast such rounds, and belongs in the covariance.
"""

from __future__ import annotations

import numpy as np

from ..core.inference.covariance import fitted_covariance
from ..core.reliability import warn
from ..core.solvers.rank_fit import RankFit
from ..core.types import Array
from .estimates import Estimate, drawn_cov_type, rounds_estimate
from .rounds import Rounds, Schedule
from .subsampling import Subsampled


def paper_estimate(rounds: Rounds, start: RankFit, schedule: Schedule) -> Estimate:
    objective, evaluation = rounds.objective, rounds.evaluation
    sample = objective.sample
    plain_rounds = schedule.max_rounds if schedule.tol is None else None
    assert rounds.moments is not None
    curvature = objective.relative_curvature(evaluation, rounds.moments.hessian)
    bread, left = curvature.propagation(plain_rounds)
    if evaluation.spread_within is not None:
        _warn_if_blocks_differ(sample, evaluation.spread_within)
    cov_type = drawn_cov_type(sample, objective.cov_type)
    at_start = fitted_covariance(sample.rows, start.coef, start.bandwidths, cov_type)[1:, 1:]
    return rounds_estimate(rounds, bread, left @ at_start @ left.T)


def _warn_if_blocks_differ(sample: Subsampled, spread: Array) -> None:
    """Within-block pairs see only the predictors' variance within blocks."""
    survey = sample.data.survey
    least = np.linalg.eigvalsh(spread)[0]
    if least < 0.8:
        loadings = survey.covariance @ sample.basis.transform
        shares = np.sum(loadings @ spread * loadings, axis=1) / np.diag(survey.covariance)
        name = sample.data.blocks.reader.design.names[int(shares.argmin())]
        warn(
            f"The blocks differ, most of all in {name!r}: pairs within blocks see as little as "
            f"{max(least, 0):.0%} of the predictors' variance, and lose the rest. Use "
            'pairs="all", or shuffle the rows.',
            UserWarning,
        )
