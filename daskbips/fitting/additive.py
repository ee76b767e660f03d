"""The fit with additive biweights, which pairs each drawn row with every row."""

from __future__ import annotations

from dataclasses import replace

from ..core.inference.covariance import Moments, row_moments
from ..core.ranks.rank_loss import residual_order
from ..core.ranks.residuals import Residuals
from ..core.ranks.sketch import Sketch
from ..core.solvers.rank_fit import ROUGH, fit_rows
from ..core.types import Array
from .estimates import Estimate, rounds_estimate
from .evaluation import Evaluation, Forecast
from .objectives import AllPairs
from .rounds import Schedule, take_rounds
from .subsampling import Subsampled


def additive_estimate(sample: Subsampled, cov_type: str) -> Estimate:
    start = fit_rows(sample.rows, sample.smoothing, ROUGH)
    objective = AdditiveWeights(sample, start, cov_type)
    return rounds_estimate(take_rounds(objective, start.coef, Schedule(16, 0.01)))


class AdditiveWeights(AllPairs):
    """Evaluates the loss with biweights ``(W_i + W_j) / 2``: each drawn row against every row."""

    measures_curvature = False

    @property
    def presence(self) -> Array:
        return (1 + 3 * self.sample.draw.probabilities) / 4

    def evaluate(
        self, name: str, coef: Array, forecast: Forecast, with_moments: bool
    ) -> Evaluation:
        evaluation = self._read(name, coef, forecast)[0]
        full, drawn = evaluation.sketch, self.sample.draw.rows
        own = self._binning(coef).sketch(drawn.reweighted(drawn.w * full.w.sum() / drawn.w.sum()))
        # The gradient is quadratic in the weights: g(a, b) = 2 g(mixed) - (g(a) + g(b)) / 2.
        inner, outer, mixed = (
            sketch.residuals(self.grid, self.control.rows.X.coding).gradient(
                evaluation.bandwidths.working
            )
            for sketch in (own, full, Sketch.merge([own, full]))
        )
        shift = inner - (2 * mixed - (inner + outer) / 2)
        return replace(evaluation, shift=shift, moments=self._moments(evaluation))

    def _moments(self, evaluation: Evaluation) -> Moments:
        """A row's influence on the slopes is scaled by ``(W + 1) / 2``, on the median by one."""
        order, points = residual_order(self.sample.rows, evaluation.coef)
        rows = self.sample.rows[order]
        residuals = Residuals(points, rows.X)
        probabilities = self.sample.draw.probabilities[order]
        cov_type = "robust" if self.cov_type == "robust" else "iid_drawn"
        median = evaluation.residuals.points.median()
        slopes, location = (
            row_moments(residuals, evaluation.bandwidths, cov_type, median, rows.w**2 * share)
            for share in (self.presence[order], probabilities)
        )
        return replace(location, meat=slopes.meat)
