"""The loss over all pairs of rows, as rounds evaluate it."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ...core.algebra.definite import is_above
from ...core.algebra.rows import Rows
from ...core.distributions.distribution import residual_distribution
from ...core.distributions.kernels import Kernel
from ...core.distributions.sketch import Binning, Grid, Sketch
from ...core.ranks.binned_loss import BinnedLoss, quickest_loss
from ...core.ranks.score_tables import ScoreTables
from ...core.ranks.solving import RankSolution
from ...core.rounds.quantiles import Quantiles
from ...core.rounds.sketch_moments import Control, Excess, SketchMoments
from ...core.solvers.newton import Solver, unpenalised
from ...core.solvers.surrogate import RelativeCurvature
from ...core.types import Array, Loss
from ...fitting.estimate import Estimate
from ...fitting.rounds.objective import Forecast, Objective, Rounds, Step
from ...passes.sketch import RoundRequest, RoundSums, round_pass
from ...running.requests import Steps
from .bands import plan_bands
from .correction import corrected_step
from .equations import Remainder, rank_equations
from .estimates import estimate_after_rounds
from .evaluation import RankEvaluation
from .intercept import final_median
from .minimum import Minimum, Pairs
from .problem import RankProblem
from .unsmoothing import unsmoothed

_WIDE = 32
_MOST_DRIFT = 0.02


class AllPairs(Objective[RankEvaluation]):
    """The coefficients are the slopes alone. The intercept is the median residual, found after."""

    problem: RankProblem
    pairs: ClassVar[Pairs] = Pairs.ALL

    def __init__(
        self, problem: RankProblem, start: RankSolution, solver: Solver = unpenalised
    ) -> None:
        self.problem, self.start, self.solver = problem, start.coef, solver
        self.transform, self.resolution = problem.basis.transform, 1e-11 * problem.smoothing.spread
        self.blocks, self._few = problem.data.blocks.unlabelled(), problem.rows.thinned()
        residuals = residual_distribution(self._few, start.coef)
        self.grid = Grid.covering(residuals, start.bandwidths.scale)
        drawn = problem.subsample
        X = replace(drawn.rows.X, coding=problem.coding)
        rows = Rows(X, problem.rows.y, drawn.rows.w, copies=drawn.rows.copies)
        self.control = Control(rows, drawn.probability, self.grid)

    @property
    def factor(self) -> float:
        """What the loss is multiplied by."""
        return 1.0

    @property
    def variance_factors(self) -> Array:
        """As in `Minimum`."""
        return self.problem.subsample.variance_factors

    def subsample_loss(self, at: RankEvaluation) -> Loss:
        return self._loss_at(at.bandwidths.working)

    def shift(self, at: RankEvaluation) -> Array:
        return at.shift

    def evaluate(
        self, name: str, coef: Array, forecast: Forecast[RankEvaluation] | None, with_moments: bool
    ) -> Steps[RankEvaluation]:
        if forecast is None:  # the first round takes its tables from the subsample
            own = self._evaluation(coef, self._binning(coef).sketch(self.problem.subsample.rows))
            error = np.sqrt(self.problem.size / self.problem.rows.effective_size)
            forecast = Forecast(replace(own, is_from_subsample=True), error)
        return self._evaluate(name, coef, forecast, with_moments)

    def newton_step(
        self, at: RankEvaluation, precision: float
    ) -> tuple[Step, RankEvaluation] | None:
        if at.measured is None or at.is_sharp:
            return None
        return corrected_step(self.problem, at, precision)

    def relative_curvature(self, at: RankEvaluation) -> RelativeCurvature | None:
        """Under a sharp kernel, unless a corner makes Hessians mislead."""
        if at.measured is not None and at.is_sharp:
            curvature = self._against_subsample(at, at.measured.hessian(at.coef, at.bandwidths))
        elif at.moments is not None:
            curvature = self._against_subsample(at, at.moments.hessian)
        else:
            return None
        if at.is_sharp:
            sharp, smooth = self.subsample_loss(at).hessian(at.coef), curvature.subsample.matrix
            if not (is_above(2 * sharp - smooth, 0.0) and is_above(2 * smooth - sharp, 0.0)):
                return None
        return curvature

    def moved(self, at: RankEvaluation, coef: Array) -> RankEvaluation:
        if at.measured is None:
            return at
        moments = at.measured.moments(coef, at.bandwidths, self.problem.moment_type)
        return replace(at, moments=moments)

    def outdates_moments(self, at: RankEvaluation, step: Step) -> bool:
        """It does if one row makes up much of the step, and moves far."""
        rows = self.problem.rows
        moves = np.abs(rows.X @ step.change) / at.length_scale
        squares = rows.w * moves**2
        return bool(np.max(squares * np.minimum(moves, 1)) > _MOST_DRIFT * squares.sum())

    def estimate(self, rounds: Rounds[RankEvaluation]) -> Steps[Estimate]:
        problem, last, coef = self.problem, rounds.evaluation, rounds.coef
        if last.is_sharp:
            coef = unsmoothed(problem.rows, self._loss_at, last, coef, self.solver)
            rounds = replace(rounds, coef=coef)
        median = yield from final_median(problem, rounds)
        estimate = estimate_after_rounds(problem, rounds, median)
        if last.moments is None:
            return estimate
        found = coef, last.bandwidths, median, last.moments, last.residuals
        at = Minimum(self.pairs, *found, self.variance_factors, last, self.factor)
        equations = yield from rank_equations(problem, at, estimate.drawn, self._remainder(rounds))
        return replace(estimate, equations=equations)

    def _remainder(self, rounds: Rounds[RankEvaluation]) -> Remainder | None:
        return None

    def _evaluate(
        self, name: str, coef: Array, forecast: Forecast[RankEvaluation], with_moments: bool
    ) -> Steps[RankEvaluation]:
        last, tables = forecast.last, None
        if with_moments and not self._can_reuse_grams(forecast):
            tables = ScoreTables.of(last.sketch, self.grid, last.bandwidths)
            tables = tables.for_errors(self.problem.moment_type)
        squares = with_moments and self.blocks.weighted
        evaluation, sums = yield from self._read(name, coef, forecast, tables, squares)
        # The subsample is binned too, so that what binning does to a gradient cancels.
        kernel = evaluation.bandwidths.working
        own = BinnedLoss(self.problem.rows, kernel, self.grid).gradient(coef)
        evaluation = replace(evaluation, shift=own - evaluation.residuals.gradient(kernel))
        if tables is not None:
            excess = Excess.of(sums.grams, self.control, tables, coef)
        elif last.measured is not None:
            excess = last.measured.excess
        else:
            return evaluation
        measured = SketchMoments(sums.sketch, sums.squared or sums.sketch, excess, self.control)
        return replace(evaluation, measured=measured)

    def _can_reuse_grams(self, forecast: Forecast[RankEvaluation]) -> bool:
        """On many dense columns they cost several plain passes, and near the end hardly change."""
        measured, width = forecast.last.measured, self.control.rows.X.dense.shape[1]
        return measured is not None and width > _WIDE and forecast.error < 0.2

    def _read(
        self,
        name: str,
        coef: Array,
        forecast: Forecast[RankEvaluation],
        tables: ScoreTables | None = None,
        squares: bool = False,
    ) -> Steps[tuple[RankEvaluation, RoundSums]]:
        bands = plan_bands(self.problem, self.control, coef, forecast)
        request = RoundRequest(self._binning(coef), tables, squares, bands)
        sums = yield from round_pass(name, self.blocks, request)
        self.problem.check_weight(sums.sketch.w.sum())
        return self._evaluation(coef, sums.sketch, sums.held), sums

    def _evaluation(self, coef: Array, sketch: Sketch, held: Rows | None = None) -> RankEvaluation:
        problem, basis, few = self.problem, self.problem.basis, self._few
        if held is not None:
            X = held.X.about(basis.centre, basis.transform)
            held = Rows(X, basis.residuals(held, coef), held.w / sketch.w.sum())
        nodes = sketch.residuals(self.grid, problem.coding)
        few = replace(few, y=few.y - few.X @ coef)
        quantiles = Quantiles(self.grid, sketch, nodes, held, few, problem.size)
        origin = np.zeros(len(coef))
        bandwidths = problem.bandwidths_after(quantiles, origin)[0]
        return RankEvaluation(coef, quantiles, bandwidths, origin)

    def _binning(self, coef: Array) -> Binning:
        return Binning.at(self.problem.basis, coef, self.grid)

    def _loss_at(self, kernel: Kernel) -> Loss:
        return quickest_loss(self.problem.rows, kernel, self.grid)

    def _against_subsample(self, at: RankEvaluation, hessian: Array) -> RelativeCurvature:
        own = self._loss_at(at.bandwidths.curvature).hessian(at.coef)
        return RelativeCurvature.of(hessian, own, at.length_scale)
