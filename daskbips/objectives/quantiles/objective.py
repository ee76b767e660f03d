"""The check loss, as rounds evaluate it: each solves a band of rows near the fit exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.forms import FittedErrors
from ...core.algebra.rows import Rows
from ...core.distributions.distribution import Distribution
from ...core.distributions.sketch import Grid
from ...core.inference.sandwich import Moments
from ...core.losses.row_loss import MeanLoss
from ...core.quantiles.band import Band
from ...core.quantiles.densities import Windows, curvature
from ...core.quantiles.solving import PulledLoss, near_minimum
from ...core.types import Array
from ...fitting.estimate import Estimate
from ...fitting.rounds.objective import Forecast, Objective, Rounds, Step
from ...passes.band import BandRequest, BandSums, band_pass
from ...running.requests import Steps
from .estimates import QuantileMinimum, estimate_at
from .settling import QuantileProblem, Start

_MOST_CELLS = 2**23  # in a band: 64 MB
_Z = 4.0  # a band's margin, in errors of the fit that it is about
_DRAWS = 16
_MOST_CUT = 0.03  # of the windows' weight, by the band's edge


@dataclass(frozen=True)
class _Plan:
    """For a round: the covariance whose errors are its band's ``margins``, and a ``hessian``."""

    margins: Array
    hessian: Array
    windows: Windows


@dataclass(frozen=True)
class QuantileEvaluation:
    """A round at ``coef``, its ``step``, the ``minimum`` that this reaches, and the next ``plan``.

    The standard errors there are good if the band ``holds_windows``.
    """

    coef: Array
    step: Step
    minimum: QuantileMinimum
    plan: _Plan
    holds_windows: bool
    is_sharp: bool = True

    @property
    def shift(self) -> Array:
        raise NotImplementedError("Every step is solved on the band.")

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
    """The coefficients are the location and then the slopes.

    If the start is for a less extreme quantile, every band is open towards the tail.
    """

    def __init__(self, posed: QuantileProblem, start: Start, cov_type: str) -> None:
        self.posed, self.problem, self.cov_type = posed, posed.problem, cov_type
        self.start, self.transform = start.coef, self.problem.basis.jacobian
        self.resolution = 100 * posed.resolution
        self._side = int(np.sign(posed.loss.quantile - start.quantile))
        self._first, self._rounds = self._first_plan(start), 0
        rows = self.problem.rows.thinned()
        centre = Distribution.of(rows.y, rows.w).quantile(np.array([posed.loss.quantile]))
        self._grid = Grid(centre, 0.01 / self._first.windows.usual)

    def _first_plan(self, start: Start) -> _Plan:
        posed, problem = self.posed, self.problem
        residuals, chances = posed.residuals(start.coef), problem.subsample.probability
        drawn = problem.rows.X.bordered_gram(problem.weights**2 * (1 - chances))
        windows = posed.windows(residuals, start.quantile, drawn + posed.design_meat)
        hessian = curvature(residuals, windows).hessian
        variance = start.quantile * (1 - start.quantile)
        of_draw = replace(windows, meat=variance * drawn).covariance(hessian)
        windows = replace(windows, meat=variance * posed.design_meat)
        return _Plan(_Z**2 * of_draw + 4 * windows.reach(hessian, 0.01), hessian, windows)

    def evaluate(
        self,
        name: str,
        coef: Array,
        forecast: Forecast[QuantileEvaluation] | None,
        with_moments: bool,
    ) -> Steps[QuantileEvaluation]:
        posed, problem = self.posed, self.problem
        plan, self._rounds = forecast.last.plan if forecast else self._first, self._rounds + 1
        band, seed = self._band(coef, plan.margins), (problem.data.drawing.seed, self._rounds)
        with_meat = self.cov_type == "robust" and not problem.is_clustered
        request = BandRequest(posed.candidate(coef), band, self._grid, with_meat)
        sums = yield from band_pass(name, problem.data.blocks, request, seed)
        problem.check_weight(sums.totals[0])
        return self._solved(coef, plan, sums, np.random.default_rng(seed))

    def newton_step(
        self, at: QuantileEvaluation, precision: float
    ) -> tuple[Step, QuantileEvaluation]:
        return at.step, at

    def outdates_moments(self, at: QuantileEvaluation, step: Step) -> bool:
        return not at.holds_windows

    def estimate(self, rounds: Rounds[QuantileEvaluation]) -> Steps[Estimate]:
        minimum, sizes = rounds.evaluation.minimum, rounds.step_sizes
        return estimate_at(self.posed, minimum, self.cov_type, rounds.converged, sizes)

    def _band(self, coef: Array, margins: Array) -> Band:
        """Thinned, if the subsample shows that it would not fit in memory."""
        drawn, candidate = self.problem.subsample, self.posed.candidate(coef)
        errors = FittedErrors.of(margins, self.problem.basis.transform)
        band = Band(errors, self.posed.scored.bandwidth, self._side)
        X = candidate.predictors(drawn.rows)
        most = max(_MOST_CELLS / (X.cells_per_row + 3), len(drawn))
        if self.problem.data.survey.count <= most:
            return band
        places, distances = band.members(X, candidate.residuals(drawn.rows))
        chances = drawn.probability[places]
        return band.thinned(distances, drawn.rows.w[places] * chances, 1 / chances, most)

    def _solved(
        self, coef: Array, plan: _Plan, sums: BandSums, rng: np.random.Generator
    ) -> QuantileEvaluation:
        posed, problem, basis = self.posed, self.problem, self.problem.basis
        n, (_, loss, total, squares) = problem.data.survey.count, sums.totals
        X = sums.rows.X.about(basis.centre, basis.transform)
        near = Rows(X, sums.rows.y, sums.rows.w / sums.chances / n, copies=sums.rows.copies)
        before = posed.scored.scores(near.y)
        pull = np.append(total, problem.coding.sums(sums.products, total)) / n
        pull -= X.bordered_total(near.w * before)
        pulled = PulledLoss(MeanLoss(posed.scored, near), pull, plan.hessian)
        covariance = None if self._side else plan.windows.covariance(plan.hessian)
        found, exists = near_minimum(pulled, posed.loss, covariance)
        change = found if exists else np.zeros(len(coef))

        after = replace(near, y=pulled.own.residuals(change))
        residuals = posed.residuals(coef + change)
        windows = posed.windows(residuals, posed.loss.quantile, posed.design_meat)
        bent = curvature(after, windows, None if self._side else plan.hessian)
        scores = posed.scored.scores(after.y)
        moved = np.flatnonzero(scores != before)
        crossed, chances, scores, before = (
            near[moved],
            sums.chances[moved],
            scores[moved],
            before[moved],
        )
        meat = None
        if sums.meat is not None:
            shares = crossed.per_copy(crossed.w**2) * chances
            meat = problem.coding.bordered(sums.meat * n**-2.0)
            meat += crossed.X.bordered_gram(shares * (scores**2 - before**2))
        plain = replace(posed.loss, bandwidth=0.0)
        loss = loss / n + near.w @ (plain.values(after.y) - plain.values(near.y)) - pull @ change
        minimum = QuantileMinimum(
            coef + change,
            windows,
            bent,
            meat,
            squares / n + crossed.w @ (scores**2 - before**2),
            loss,
            plain.about_best_constant(sums.responses.points(self._grid)),
        )

        if not exists:  # the minimum is beyond the band, which the next round widens that way
            far = found * (10 * problem.rows.w @ np.abs(residuals.y) / np.linalg.norm(found))
            wider = replace(plan, margins=4 * plan.margins + np.outer(far, far))
            return QuantileEvaluation(coef, Step(change, found), minimum, wider, False)
        noise = crossed.w * np.sqrt(1 - chances) * (scores - before)
        draws = [
            crossed.X.bordered_total(noise * rng.choice([-1, 1], len(noise))) for _ in range(_DRAWS)
        ]
        missed, holds_windows = self._beyond_band(plan, change, minimum)
        errors = windows.bread(bent.hessian) @ np.array(draws).T + missed[:, None]
        margins = 4 * (windows.reach(bent.hessian) + _Z**2 * errors @ errors.T / _DRAWS)
        following = _Plan(margins, bent.hessian, windows)
        return QuantileEvaluation(coef, Step(change, errors), minimum, following, holds_windows)

    def _beyond_band(self, plan: _Plan, change: Array, at: QuantileMinimum) -> tuple[Array, bool]:
        """The error from rows outside the band that changed sides; whether it holds the windows.

        They are about in proportion to how far the fit has left the band.
        """
        rows, windows = self.problem.rows.thinned(), at.windows
        X, transform = rows.X, rows.X.coding.transform
        margins = FittedErrors.of(plan.margins, transform)(X)
        moves = X @ change[1:] + change[0]
        room = margins + (self._side * moves if self._side else -np.abs(moves))
        missed = X.bordered_total(rows.w * np.sign(moves) * np.maximum(-room, 0))
        inside = np.clip(room / windows.half_widths_of(X, at.curvature.hessian), -1, 1)
        cut = rows.w * (2 - 3 * inside + inside**3) / 4
        if cut.max() <= _MOST_CUT * rows.w[cut.argmax()]:
            return missed, True
        directions = self.transform / np.abs(self.transform).max(axis=1, keepdims=True)
        shares = np.sum(directions @ X.bordered_gram(cut) * directions, axis=1)
        return missed, bool((shares <= _MOST_CUT * np.sum(directions**2, axis=1)).all())
