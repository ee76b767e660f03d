"""The covariance after the paper's own rounds: a fixed number of them, or pairs within blocks.

Part of the subsample's error may outlast such rounds, and belongs in the covariance.
"""

from __future__ import annotations

import numpy as np

from ...core.ranks.moments import fitted_covariance
from ...core.ranks.solving import RankSolution
from ...core.reliability import warn
from ...core.types import Array
from ...fitting.rounds.objective import Rounds
from ..ranks.all_pairs import AllPairs
from ..ranks.equations import Remainder
from ..ranks.evaluation import RankEvaluation
from ..ranks.problem import RankProblem


class PlainRounds(AllPairs):
    def __init__(self, problem: RankProblem, start: RankSolution) -> None:
        super().__init__(problem, start)
        self._start = start

    def _remainder(self, rounds: Rounds[RankEvaluation]) -> Remainder:
        problem, last, schedule = self.problem, rounds.evaluation, rounds.schedule
        assert last.moments is not None
        curvature = self._against_subsample(last, last.moments.hessian)
        bread, left = curvature.propagation(schedule.max_rounds if schedule.is_fixed else None)
        if last.spread_within is not None:
            _warn_if_blocks_differ(problem, last.spread_within)
        start, kind = self._start, problem.drawn_moment_type
        at_start = fitted_covariance(problem.rows, start.coef, start.bandwidths, kind)[1:, 1:]
        return Remainder(bread, left @ at_start @ left.T)


def _warn_if_blocks_differ(problem: RankProblem, spread: Array) -> None:
    """Within-block pairs see only the predictors' variance within blocks."""
    survey = problem.data.survey
    least = np.linalg.eigvalsh(spread)[0]
    if least < 0.8:
        loadings = survey.covariance @ problem.basis.transform
        shares = np.sum(loadings @ spread * loadings, axis=1) / np.diag(survey.covariance)
        name = problem.data.design.names[int(shares.argmin())]
        warn(
            f"The blocks differ, most of all in {name!r}: pairs within blocks see as little as "
            f"{max(least, 0):.0%} of the predictors' variance, and lose the rest. Use "
            'pairs="all", or shuffle the rows.',
            UserWarning,
        )
