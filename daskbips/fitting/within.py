"""The paper's distributed loss, which pairs rows only within each block."""

from __future__ import annotations

from dataclasses import replace

from ..core.types import Array
from ..passes.within import WithinRequest, within_pass
from .evaluation import Evaluation, Forecast
from .objectives import AllPairs


class WithinBlocks(AllPairs):
    """Evaluates the paper's mean, over blocks, of the loss over each block's own pairs."""

    within_blocks = True

    @property
    def factor(self) -> float:
        """The paper divides the subsample's loss by n (n - 1), not by its total pair weight."""
        n = self.sample.data.survey.count
        return float(n * (n - 1) / self.sample.draw.rows.w.sum() ** 2)

    def evaluate(
        self, name: str, coef: Array, forecast: Forecast, with_moments: bool
    ) -> Evaluation:
        sample, n = self.sample, self.sample.data.survey.count
        previous = forecast.last
        bandwidths = self.bandwidths_after(previous.quantiles, coef - previous.coef)[0]
        median = previous.residuals.points.median() if with_moments else None
        request = WithinRequest(sample.basis, coef, bandwidths, self.cov_type, median)
        sums = within_pass(self.passes, name, self.blocks, self._binning(coef), request, n)
        factor = self.factor
        shift = self.subsample_loss(bandwidths.working).gradient(coef) - factor * sums.gradient
        return replace(
            self._evaluation(coef, self._whole(sums.sketch)),
            bandwidths=bandwidths,
            shift=shift,
            moments=sums.moments and sums.moments.scaled(factor),
            spread_within=sums.spread,
        )
