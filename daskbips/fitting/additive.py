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
from .objectives import AllPairs, Reading
from .rounds import Schedule, take_rounds
from .subsampling import Subsampled


def additive_estimate(sample: Subsampled, cov_type: str) -> Estimate:
    start = fit_rows(sample.rows, sample.smoothing, ROUGH)
    source = AdditiveWeights(sample, start, cov_type)
    return rounds_estimate(take_rounds(source, start.coef, Schedule(16, 0.01)))


class AdditiveWeights(AllPairs):
    """Reads the loss with biweights ``(W_i + W_j) / 2``: each drawn row against every row."""

    measures_curvature = False

    def read(self, name: str, coef: Array, previous: Reading, with_moments: bool) -> Reading:
        reading = self.plain(name, coef)
        full, drawn = reading.sketch, self.sample.draw.rows
        own = self._probe(coef).sketch(drawn.reweighted(drawn.w * full.w.sum() / drawn.w.sum()))
        # The loss is quadratic in the weights, so an even mixture of the two holds the cross term.
        inner, outer, mixed = (
            self._gradient(sketch, reading) for sketch in (own, full, Sketch.merge([own, full]))
        )
        shift = inner - (2 * mixed - (inner + outer) / 2)
        return replace(reading, shift=shift, moments=self._moments(reading))

    def _moments(self, reading: Reading) -> Moments:
        """A row's influence on the slopes is scaled by ``(W + 1) / 2``, on the median by one."""
        order, points = residual_order(self.sample.rows, reading.coef)
        rows = self.sample.rows[order]
        residuals = Residuals.of(points, rows)
        probabilities = self.sample.draw.probabilities[order]
        cov_type = "robust" if self.cov_type == "robust" else "iid_drawn"
        median = reading.residuals.points.median()
        slopes, location = (
            row_moments(rows, residuals, reading.bandwidths, cov_type, median, rows.w**2 * share)
            for share in ((1 + 3 * probabilities) / 4, probabilities)
        )
        return replace(location, meat=slopes.meat)
