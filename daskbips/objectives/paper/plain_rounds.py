"""The covariance after the paper's own rounds: a fixed number of them, or pairs within blocks.

Part of the subsample's error may outlast such rounds, and belongs in the covariance.
"""

from __future__ import annotations

from ...core.ranks.moments import fitted_covariance
from ...core.ranks.solving import RankSolution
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
        start, kind = self._start, problem.drawn_moment_type
        at_start = fitted_covariance(problem.rows, start.coef, start.bandwidths, kind)[1:, 1:]
        return Remainder(bread, left @ at_start @ left.T)
