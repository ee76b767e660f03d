"""The paper's distributed loss, which pairs rows only within each block."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.types import Array
from ...fitting.estimate import Estimate
from ...fitting.rounds.objective import Forecast, Rounds
from ...passes.within import WithinRequest, within_pass
from ...results.doubts import Doubt
from ...running.requests import Steps
from ..ranks.evaluation import RankEvaluation
from ..ranks.minimum import Pairs
from ..ranks.problem import RankProblem
from .plain_rounds import PlainRounds


class WithinBlocks(PlainRounds):
    """Evaluates the paper's mean, over blocks, of the loss over each block's own pairs."""

    pairs = Pairs.WITHIN_BLOCKS

    @property
    def factor(self) -> float:
        """The paper divides the subsample's loss by n (n - 1), not by its total pair weight."""
        n = self.problem.data.survey.count
        return float(n * (n - 1) / self.problem.subsample.rows.w.sum() ** 2)

    def _evaluate(
        self, name: str, coef: Array, forecast: Forecast[RankEvaluation], with_moments: bool
    ) -> Steps[RankEvaluation]:
        problem, n = self.problem, self.problem.data.survey.count
        previous = forecast.last
        bandwidths = problem.bandwidths_after(previous.quantiles, coef - previous.coef)[0]
        median = previous.residuals.points.median() if with_moments else None
        request = WithinRequest(problem.basis, coef, bandwidths, problem.moment_type, median)
        sums = yield from within_pass(name, self.blocks, self._binning(coef), request, n)
        problem.check_weight(sums.sketch.w.sum())
        factor = self.factor
        shift = self._loss_at(bandwidths.working).gradient(coef) - factor * sums.gradient
        return replace(
            self._evaluation(coef, sums.sketch),
            bandwidths=bandwidths,
            shift=shift,
            moments=sums.moments and sums.moments.scaled(factor),
            spread_within=sums.spread,
        )

    def estimate(self, rounds: Rounds[RankEvaluation]) -> Steps[Estimate]:
        estimate = yield from super().estimate(rounds)
        doubts = _differing_blocks(self.problem, rounds.evaluation.spread_within)
        return replace(estimate, doubts=(*estimate.doubts, *doubts))


def _differing_blocks(problem: RankProblem, spread: Array | None) -> list[Doubt]:
    """Within-block pairs see only the predictors' variance within blocks."""
    if spread is None or (least := np.linalg.eigvalsh(spread)[0]) >= 0.8:
        return []
    survey = problem.data.survey
    loadings = survey.covariance @ problem.basis.transform
    shares = np.sum(loadings @ spread * loadings, axis=1) / np.diag(survey.covariance)
    term = problem.data.design.terms[int(shares.argmin())]
    message = (
        f"The blocks differ, most of all in {term!r}: pairs within blocks see as little as "
        f"{max(least, 0):.0%} of the predictors' variance, and lose the rest. Use "
        'pairs="all", or shuffle the rows.'
    )
    return [Doubt("blocks differ", message, (term,), warns=True)]
