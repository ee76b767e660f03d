"""What one round learns from the data, for each of the losses that rounds can minimise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..core.inference.covariance import Moments
from ..core.inference.sketch_moments import ScoreTables, sketch_moments
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.binned_loss import quickest_loss
from ..core.ranks.kernels import Kernel
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.residuals import Distribution, Residuals
from ..core.ranks.sketch import Binning, Grid, Sketch
from ..core.solvers.rank_fit import RankFit
from ..core.solvers.surrogate import RelativeCurvature
from ..core.types import Array, Loss
from ..passes.runner import changed_data
from ..passes.sketch import sketch_pass, variance_pass
from ..passes.within import WithinRequest, within_pass
from .subsampling import Subsampled


@dataclass(frozen=True)
class Evaluation:
    """The data's residuals at ``coef``, the surrogate's ``shift`` there, and perhaps moments.

    ``spread_within`` is the working predictors' covariance within blocks.
    """

    coef: Array
    sketch: Sketch
    residuals: Residuals
    bandwidths: Bandwidths
    shift: Array
    moments: Moments | None = None
    spread_within: Array | None = None


class AllPairs:
    """Evaluates the loss over all pairs of rows."""

    measures_curvature: ClassVar[bool] = True

    def __init__(self, sample: Subsampled, start: RankFit, cov_type: str) -> None:
        self.sample, self.cov_type = sample, cov_type
        self.passes, self.blocks = sample.data.passes, sample.data.blocks
        self.coding = sample.draw.rows.X.coding.about(sample.basis.centre, sample.basis.transform)
        residuals = residual_distribution(sample.rows, start.coef)
        self.grid = Grid.covering(residuals, start.bandwidths.scale)

    def subsample_loss(self, kernel: Kernel) -> Loss:
        return quickest_loss(self.sample.rows, kernel, self.grid)

    def before_any_pass(self, coef: Array) -> Evaluation:
        """The subsample's evaluation, from which the first round takes its tables."""
        return self._evaluation(coef, self._binning(coef).sketch(self.sample.draw.rows))

    def plain(self, name: str, coef: Array) -> Evaluation:
        sketch = sketch_pass(self.passes, name, self.blocks, self._binning(coef))
        return self._evaluation(coef, self._whole(sketch))

    def evaluate(
        self, name: str, coef: Array, previous: Evaluation, with_moments: bool
    ) -> Evaluation:
        if not with_moments:
            return self._shifted(self.plain(name, coef))
        tables = ScoreTables.of(previous.sketch, self.grid, previous.bandwidths, self.cov_type)
        sketch, sums = variance_pass(self.passes, name, self.blocks, self._binning(coef), tables)
        evaluation = self._shifted(self._evaluation(coef, self._whole(sketch)))
        bandwidths = evaluation.bandwidths
        moments = sketch_moments(
            sketch, sums, tables, self.grid, self.coding, bandwidths, self.cov_type
        )
        return replace(evaluation, moments=moments)

    def relative_curvature(self, evaluation: Evaluation) -> RelativeCurvature:
        """The data's Hessian against the subsample's."""
        assert evaluation.moments is not None
        own = self.subsample_loss(evaluation.bandwidths.curvature).hessian(evaluation.coef)
        return RelativeCurvature.of(
            evaluation.moments.hessian, own, evaluation.bandwidths.length_scale
        )

    def bandwidth_drift(self, evaluation: Evaluation, step: Array) -> tuple[Bandwidths, Array]:
        """The bandwidths after a small ``step``, and the change that they make to the gradient."""
        residuals, old = evaluation.residuals, evaluation.bandwidths
        new = self._bandwidths(residuals.points, residuals.moves(step))
        if old.narrow or new.narrow:
            return old, np.zeros(len(step))
        return new, residuals.gradient(new.working) - residuals.gradient(old.working)

    def _bandwidths(self, points: Distribution, moves: Array | float = 0.0) -> Bandwidths:
        smoothing = self.sample.smoothing
        return smoothing.at(smoothing.scale(points, moves), self.sample.data.survey.effective_size)

    def _shifted(self, evaluation: Evaluation) -> Evaluation:
        # The subsample is sketched too, so that what binning does to a gradient cancels.
        own = self._binning(evaluation.coef).sketch(self.sample.draw.rows)
        difference = self._gradient(own, evaluation) - self._gradient(evaluation.sketch, evaluation)
        return replace(evaluation, shift=difference)

    def _gradient(self, sketch: Sketch, evaluation: Evaluation) -> Array:
        return sketch.residuals(self.grid, self.coding).gradient(evaluation.bandwidths.working)

    def _binning(self, coef: Array) -> Binning:
        return Binning.at(self.sample.basis, coef, self.grid)

    def _whole(self, sketch: Sketch) -> Sketch:
        if not np.isclose(sketch.w.sum(), self.sample.data.survey.count, rtol=1e-9):
            raise changed_data()
        return sketch

    def _evaluation(self, coef: Array, sketch: Sketch) -> Evaluation:
        residuals = sketch.residuals(self.grid, self.coding)
        bandwidths = self._bandwidths(residuals.points)
        return Evaluation(coef, sketch, residuals, bandwidths, np.zeros(len(coef)))


class WithinBlocks(AllPairs):
    """Evaluates the paper's mean, over blocks, of the loss over each block's own pairs."""

    def evaluate(
        self, name: str, coef: Array, previous: Evaluation, with_moments: bool
    ) -> Evaluation:
        sample, n = self.sample, self.sample.data.survey.count
        bandwidths = self._bandwidths(previous.residuals.points)
        median = previous.residuals.points.median() if with_moments else None
        request = WithinRequest(sample.basis, coef, bandwidths, self.cov_type, median)
        sums = within_pass(self.passes, name, self.blocks, self._binning(coef), request, n)
        # The paper divides the subsample's loss by n (n - 1), not by its total pair weight.
        factor = n * (n - 1) / sample.draw.rows.w.sum() ** 2
        shift = self.subsample_loss(bandwidths.working).gradient(coef) - factor * sums.gradient
        return replace(
            self._evaluation(coef, self._whole(sums.sketch)),
            bandwidths=bandwidths,
            shift=shift,
            moments=sums.moments and sums.moments.scaled(factor),
            spread_within=sums.spread,
        )
