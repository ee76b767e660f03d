"""The check loss, as rounds evaluate it: each solves a band of rows near the fit exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.distributions.sketch import Grid
from ...core.inference.sandwich import Moments
from ...core.quantiles.densities import curvature
from ...core.types import Array
from ...fitting.estimate import Estimate
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.objective import Forecast, Objective, Rounds, Step
from ...passes.band import BandRequest, band_pass
from ...running.requests import Steps
from .banded import Banded
from .estimates import QuantileMinimum, estimate_at
from .heaping import evening_bandwidth
from .planning import BandPlan
from .settling import QuantileProblem


@dataclass(frozen=True)
class QuantileEvaluation:
    """A round at ``coef``, its ``step``, the ``minimum`` that this reaches, and the next ``plan``.

    The standard errors there are good if the band ``holds_windows``.
    """

    number: int
    coef: Array
    step: Step
    minimum: QuantileMinimum
    plan: BandPlan
    holds_windows: bool
    is_sharp: bool = True

    @property
    def moments(self) -> Moments:
        return Moments(self.plan.hessian, self.plan.windows.meat)

    @property
    def length_scale(self) -> float:
        return 1 / self.plan.windows.usual

    @property
    def scale(self) -> float:
        quantile = self.plan.windows.quantile
        return float(np.sqrt(quantile * (1 - quantile))) * self.length_scale


class Quantile(Objective[QuantileEvaluation]):
    """The coefficients are the location and then the slopes."""

    def __init__(
        self, posed: QuantileProblem, start: Array, plan: BandPlan, cov_type: str, may_widen: bool
    ) -> None:
        self.posed, self.problem, self.cov_type = posed, posed.problem, cov_type
        self.start, self.transform = start, self.problem.basis.jacobian
        self.resolution, self._first, self._may_widen = 100 * posed.resolution, plan, may_widen
        rows = self.problem.rows.thinned()
        centre = Distribution.of(rows.y, rows.w).quantile(np.array([posed.loss.quantile]))
        self._grid = Grid(centre, 0.01 / self._first.windows.usual)

    def evaluate(
        self,
        name: str,
        coef: Array,
        forecast: Forecast[QuantileEvaluation] | None,
        with_moments: bool,
    ) -> Steps[QuantileEvaluation]:
        posed, problem = self.posed, self.problem
        plan, number = (
            (forecast.last.plan, forecast.last.number + 1) if forecast else (self._first, 1)
        )
        with_meat = self.cov_type == "robust" and not problem.is_clustered
        request = BandRequest(posed.candidate(coef), plan.band(posed, coef), self._grid, with_meat)
        seed = problem.data.drawing.seed, number
        sums = yield from band_pass(name, problem.data.blocks, request, seed)
        problem.check_weight(sums.weight)
        return self._solved(number, coef, plan, Banded(posed, sums), np.random.default_rng(seed))

    def newton_step(
        self, at: QuantileEvaluation, precision: float
    ) -> tuple[Step, QuantileEvaluation]:
        return at.step, at

    def outdates_moments(self, at: QuantileEvaluation, step: Step) -> bool:
        return not at.holds_windows

    def estimate(self, rounds: Rounds[QuantileEvaluation]) -> Steps[Estimate]:
        """If the residuals turn out to heap, the rounds are taken again with a wider bandwidth."""
        posed, at, sizes = self.posed, rounds.evaluation, rounds.step_sizes
        if self._may_widen and rounds.converged:
            wider = yield from evening_bandwidth(posed, rounds.coef)
            if wider > posed.loss.bandwidth:
                again = self._with_bandwidth(wider, rounds.coef, at.plan)
                found = yield from fit_by_rounds(again, rounds.schedule)
                return replace(found, step_sizes=sizes + found.step_sizes)
        return (yield from estimate_at(posed, at.minimum, self.cov_type, rounds.converged, sizes))

    def _with_bandwidth(self, bandwidth: float, coef: Array, plan: BandPlan) -> Quantile:
        """Smoothing can move a fitted value by about half of it."""
        plan = replace(plan, margins=plan.margins + bandwidth**2 / len(coef) * np.eye(len(coef)))
        return Quantile(self.posed.with_bandwidth(bandwidth), coef, plan, self.cov_type, False)

    def _solved(
        self, number: int, coef: Array, plan: BandPlan, banded: Banded, rng: np.random.Generator
    ) -> QuantileEvaluation:
        posed, (found, exists) = self.posed, banded.minimum(plan)
        change = found if exists else np.zeros(len(coef))
        moved, residuals = banded.moved(change), posed.residuals(coef + change)
        windows = posed.windows(residuals, posed.loss.quantile, posed.design_meat, moved.rows)
        own = curvature(moved.rows, windows, None if plan.side else plan.hessian)
        responses = banded.sums.responses.points(self._grid)
        losses = moved.loss, replace(posed.loss, bandwidth=0.0).about_best_constant(responses)
        at = QuantileMinimum(coef + change, windows, own, moved.meat, moved.squared_scores, *losses)
        if not exists:
            wider = plan.widened(found, 10 * posed.typical(residuals))
            return QuantileEvaluation(number, coef, Step(change, found), at, wider, False)
        missed, holds_windows = plan.outcome(posed, change, own.hessian, windows)
        errors = windows.bread(own.hessian) @ moved.gradient_errors(rng) + missed[:, None]
        step, following = Step(change, errors), plan.following(own.hessian, windows, errors)
        return QuantileEvaluation(number, coef, step, at, following, holds_windows)
