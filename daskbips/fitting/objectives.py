"""The loss over all pairs of rows, as rounds evaluate it. The other losses derive from it."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..core.algebra.rows import Rows
from ..core.inference.quantiles import Quantiles
from ..core.inference.sketch_moments import Control, Excess, ScoreTables, SketchMoments
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.binned_loss import BinnedLoss, quickest_loss
from ..core.ranks.kernels import Kernel
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.sketch import Binning, Grid, Sketch
from ..core.solvers.rank_fit import RankFit
from ..core.solvers.surrogate import RelativeCurvature
from ..core.types import Array, Loss
from ..passes.runner import changed_data
from ..passes.sketch import RoundRequest, RoundSums, round_pass
from .bands import plan_bands
from .evaluation import Evaluation, Forecast
from .subsampling import Subsampled

_WIDE = 32


class AllPairs:
    """Evaluates the loss over all pairs of rows."""

    measures_curvature: ClassVar[bool] = True
    within_blocks: ClassVar[bool] = False

    def __init__(self, sample: Subsampled, start: RankFit, cov_type: str) -> None:
        self.sample, self.cov_type = sample, cov_type
        self.passes, self.blocks = sample.data.passes, sample.data.blocks.unlabelled()
        self.size, self._few = sample.data.survey.effective_size, sample.rows.thinned()
        residuals = residual_distribution(self._few, start.coef)
        self.grid = Grid.covering(residuals, start.bandwidths.scale)
        drawn, basis = sample.draw, sample.basis
        rows = Rows(drawn.rows.X.about(basis.centre, basis.transform), sample.rows.y, drawn.rows.w)
        self.control = Control(rows, drawn.probabilities, self.grid)

    @property
    def factor(self) -> float:
        """What the loss is multiplied by."""
        return 1.0

    @property
    def presence(self) -> Array:
        """The factor on a drawn row's squared weight in the slopes' variance."""
        return self.sample.draw.probabilities

    def subsample_loss(self, kernel: Kernel) -> Loss:
        return quickest_loss(self.sample.rows, kernel, self.grid)

    def before_any_pass(self, coef: Array) -> Forecast:
        """The subsample's evaluation, from which the first round takes its tables."""
        own = self._evaluation(coef, self._binning(coef).sketch(self.sample.draw.rows))
        return Forecast(own, np.sqrt(self.size / self.sample.rows.effective_size), True)

    def evaluate(
        self, name: str, coef: Array, forecast: Forecast, with_moments: bool
    ) -> Evaluation:
        last, tables = forecast.last, None
        if with_moments and not self._can_reuse_grams(forecast):
            tables = ScoreTables.of(last.sketch, self.grid, last.bandwidths).for_errors(
                self.cov_type
            )
        squares = with_moments and self.blocks.weighted
        evaluation, sums = self._read(name, coef, forecast, tables, squares)
        # The subsample is binned too, so that what binning does to a gradient cancels.
        kernel = evaluation.bandwidths.working
        own = BinnedLoss(self.sample.rows, kernel, self.grid).gradient(coef)
        evaluation = replace(evaluation, shift=own - evaluation.residuals.gradient(kernel))
        if tables is not None:
            excess = Excess.of(sums.grams, self.control, tables, coef)
        elif last.measured is not None:
            excess = last.measured.excess
        else:
            return evaluation
        measured = SketchMoments(sums.sketch, sums.squared or sums.sketch, excess, self.control)
        return replace(evaluation, measured=measured)

    def relative_curvature(self, evaluation: Evaluation, hessian: Array) -> RelativeCurvature:
        """The data's Hessian against the subsample's."""
        bandwidths = evaluation.bandwidths
        own = self.subsample_loss(bandwidths.curvature).hessian(evaluation.coef)
        return RelativeCurvature.of(hessian, own, bandwidths.length_scale)

    def bandwidths_after(self, quantiles: Quantiles, step: Array) -> tuple[Bandwidths, float]:
        """The bandwidths at the end of a step, and the relative error of their scale."""
        smoothing, moved = self.sample.smoothing, quantiles.after(step)
        low, high = map(moved.quantile, smoothing.levels)
        scale = smoothing.scale_between(low.value, high.value)
        most = smoothing.scale_between(low.value, high.value + np.hypot(low.error, high.error))
        return smoothing.at(scale, self.size), most / scale - 1

    def _can_reuse_grams(self, forecast: Forecast) -> bool:
        """On many dense columns they cost several plain passes, and near the end hardly change."""
        measured, width = forecast.last.measured, self.control.rows.X.dense.shape[1]
        return measured is not None and width > _WIDE and forecast.error < 0.2

    def _read(
        self,
        name: str,
        coef: Array,
        forecast: Forecast,
        tables: ScoreTables | None = None,
        squares: bool = False,
    ) -> tuple[Evaluation, RoundSums]:
        bands = plan_bands(self.sample, self.control, coef, forecast)
        request = RoundRequest(self._binning(coef), tables, squares, bands)
        sums = round_pass(self.passes, name, self.blocks, request)
        return self._evaluation(coef, self._whole(sums.sketch), sums.held), sums

    def _binning(self, coef: Array) -> Binning:
        return Binning.at(self.sample.basis, coef, self.grid)

    def _whole(self, sketch: Sketch) -> Sketch:
        if not np.isclose(sketch.w.sum(), self.sample.data.survey.count, rtol=1e-9):
            raise changed_data()
        return sketch

    def _evaluation(self, coef: Array, sketch: Sketch, held: Rows | None = None) -> Evaluation:
        basis, few = self.sample.basis, self._few
        if held is not None:
            X = held.X.about(basis.centre, basis.transform)
            held = Rows(X, basis.residuals(held, coef), held.w / sketch.w.sum())
        nodes = sketch.residuals(self.grid, self.control.rows.X.coding)
        few = replace(few, y=few.y - few.X @ coef)
        quantiles = Quantiles(self.grid, sketch, nodes, held, few, self.size)
        origin = np.zeros(len(coef))
        return Evaluation(coef, quantiles, self.bandwidths_after(quantiles, origin)[0], origin)
