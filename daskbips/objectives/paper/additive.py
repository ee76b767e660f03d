"""The fit with additive biweights, which pairs each drawn row with every row."""

from __future__ import annotations

from dataclasses import replace

from ...core.distributions.distribution import SortedResiduals, residual_order
from ...core.distributions.sketch import Sketch
from ...core.ranks.moments import RankMoments, row_moments
from ...core.types import Array
from ...fitting.rounds.objective import Forecast
from ...running.requests import Steps
from ..ranks.all_pairs import AllPairs
from ..ranks.evaluation import RankEvaluation


class AdditiveWeights(AllPairs):
    """Evaluates the loss with biweights ``(W_i + W_j) / 2``: each drawn row against every row."""

    @property
    def variance_factors(self) -> Array:
        drawn = self.problem.subsample
        return (1 - drawn.probability) / 4 + drawn.variance_factors

    def relative_curvature(self, at: RankEvaluation) -> None:
        """Its Hessian is the subsample's own."""

    def _evaluate(
        self, name: str, coef: Array, forecast: Forecast[RankEvaluation], with_moments: bool
    ) -> Steps[RankEvaluation]:
        evaluation = (yield from self._read(name, coef, forecast))[0]
        full, drawn = evaluation.sketch, self.problem.subsample.rows
        own = self._binning(coef).sketch(drawn.reweighted(drawn.w * full.w.sum() / drawn.w.sum()))
        # The gradient is quadratic in the weights: g(a, b) = 2 g(mixed) - (g(a) + g(b)) / 2.
        inner, outer, mixed = (
            sketch.residuals(self.grid, self.problem.coding).gradient(evaluation.bandwidths.working)
            for sketch in (own, full, Sketch.merge([own, full]))
        )
        shift = inner - (2 * mixed - (inner + outer) / 2)
        return replace(evaluation, shift=shift, moments=self._moments(evaluation))

    def _moments(self, evaluation: RankEvaluation) -> RankMoments:
        """A row's influence on the slopes is scaled by ``(W + 1) / 2``, on the median by one."""
        order, points = residual_order(self.problem.rows, evaluation.coef)
        rows = self.problem.rows[order]
        residuals = SortedResiduals(points, rows.X)
        factors = self.problem.subsample.variance_factors[order]
        cov_type = "robust" if self.problem.moment_type == "robust" else "iid_drawn"
        median = evaluation.residuals.points.median()
        slopes, location = (
            row_moments(residuals, evaluation.bandwidths, cov_type, median, rows.w**2 * share)
            for share in (self.variance_factors[order], factors)
        )
        return replace(location, meat=slopes.meat)
