"""The paper's distributed loss, which pairs rows only within each block."""

from __future__ import annotations

from dataclasses import replace

from ...core.types import Array
from ...fitting.rounds.objective import Forecast
from ...passes.within import WithinRequest, within_pass
from ...running.requests import Steps
from ..ranks.evaluation import RankEvaluation
from ..ranks.minimum import Pairs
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
