"""The bisquare loss, as rounds evaluate it. They also bring its scale to that of all rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.definite import Definite
from ...core.distributions.distribution import Distribution
from ...core.distributions.sketch import Grid
from ...core.inference.sandwich import Moments
from ...core.losses.bisquare import BisquareLoss
from ...core.resistant.descent import safe_hessian
from ...core.types import Array
from ...fitting.estimate import Estimate
from ...fitting.rounds.objective import Forecast, Objective, Rounds, Step
from ...passes.row_sums import RowSumsRequest, row_sums_pass
from ...running.requests import Steps, together
from .estimates import MMMinimum, estimate_at
from .start import MMProblem, Resistant, Start

_SETTLED = 1.0  # a last change of the scale, in its standard errors; it leaves a tenth of that


@dataclass(frozen=True)
class MMEvaluation:
    """The ``residuals`` at ``coef``, and the ``gradient`` under the ``resistant`` fit's scale.

    That scale ``is_settled`` once another step would not change it. The first round only steps,
    and has no ``moments``.
    """

    coef: Array
    residuals: Distribution
    gradient: Array
    moments: Moments | None
    resistant: Resistant
    is_settled: bool
    is_rescaled: bool
    length_scale: float = 1.0
    is_sharp: bool = False

    @property
    def scale(self) -> float:
        return self.resistant.scale


class Bisquare(Objective[MMEvaluation]):
    """The coefficients are the location and then the slopes."""

    def __init__(self, posed: MMProblem, start: Start, cov_type: str) -> None:
        self.posed, self.problem, self.cov_type = posed, posed.problem, cov_type
        self.start, self.transform = start.coef, self.problem.basis.jacobian
        self.resolution, self._first = posed.scale.least, start.resistant
        self._blocks = self.problem.data.blocks.unlabelled()

    def evaluate(
        self, name: str, coef: Array, forecast: Forecast[MMEvaluation] | None, with_moments: bool
    ) -> Steps[MMEvaluation]:
        problem, last = self.problem, forecast.last if forecast else None
        before = last.resistant if last else self._first
        loss, grid = self.posed.loss(before.scale), self._grid(before.scale)
        with_meat = with_moments and self.cov_type == "robust" and not problem.is_clustered
        request = RowSumsRequest(self.posed.candidate(loss, coef), grid, with_moments, with_meat)
        sums, (resistant, is_settled) = yield from together(
            row_sums_pass(name, self._blocks, request),
            self._rescaled(name, before, bool(last and last.is_settled)),
        )
        problem.check_weight(sums.totals.weight)
        n, rows, e = problem.data.survey.count, problem.rows, self.posed.residuals(coef)
        rescaling = self.posed.loss(resistant.scale).scores(e) - loss.scores(e)
        gradient = sums.gradient(problem.coding, n) - rows.X.bordered_total(rows.w * rescaling)
        moments = None
        if with_moments:
            hessian = problem.coding.bordered(sums.grams[0] * (1 / n))
            meat = sums.totals.squared_scores / n / problem.size * np.eye(len(coef))
            if with_meat:
                meat = problem.coding.bordered(sums.grams[-1] * n**-2.0)
            moments = Moments(hessian, meat)
        is_rescaled = abs(resistant.scale / before.scale - 1) > 0.01
        points = sums.histogram.points(grid)
        return MMEvaluation(coef, points, gradient, moments, resistant, is_settled, is_rescaled)

    def newton_step(self, at: MMEvaluation, precision: float) -> tuple[Step, MMEvaluation]:
        """The subsample shows how far the loss is from quadratic, which is the error left.

        A step that moves a fitted value by over a scale could land at another minimum, so it is
        cut short.
        """
        loss, e, rows = self.posed.loss(at.scale), self.posed.residuals(at.coef), self.problem.rows
        own = None if at.moments is None or at.is_rescaled else at.moments.hessian
        hessian = self._safe_hessian(loss, e, own)
        change = errors = -hessian.solve(at.gradient)
        moves = self.posed.residuals(at.coef + change) - e
        share = float(np.abs(moves[np.abs(e) < loss.cutoff]).max(initial=0)) / at.scale
        if share < 1 and own is not None and np.array_equal(hessian.matrix, own):
            bends = loss.scores(e + moves) - loss.scores(e) - loss.curvatures(e) * moves
            errors = hessian.solve(rows.X.bordered_total(rows.w * bends))
        return Step(change / max(share, 1), errors), at

    def outdates_moments(self, at: MMEvaluation, step: Step) -> bool:
        return at.is_rescaled or not at.is_settled

    def estimate(self, rounds: Rounds[MMEvaluation]) -> Steps[Estimate]:
        at = rounds.evaluation
        assert at.moments is not None
        minimum = MMMinimum(rounds.coef, at.resistant, at.moments, at.residuals)
        return estimate_at(self.posed, minimum, self.cov_type, rounds.converged, rounds.step_sizes)

    def _safe_hessian(self, loss: BisquareLoss, e: Array, own: Array | None = None) -> Definite:
        """The data's ``own``, or else the subsample's at its residuals ``e``."""
        rows = self.problem.rows
        own = rows.X.bordered_gram(rows.w * loss.curvatures(e)) if own is None else own
        return safe_hessian(own, rows.X.bordered_gram(rows.w * loss.weights(e)))

    def _grid(self, scale: float) -> Grid:
        return Grid(np.zeros(1), scale)

    def _rescaled(
        self, name: str, before: Resistant, is_settled: bool
    ) -> Steps[tuple[Resistant, bool]]:
        """Newton's step for the S estimator, and the scale that all rows will have after it."""
        if is_settled:
            return before, True
        problem, scale = self.problem, self.posed.scale
        loss, grid = scale.loss(before.scale), self._grid(before.scale)
        request = RowSumsRequest(self.posed.candidate(loss, before.coef), grid, False, False)
        sums = yield from row_sums_pass(name, self._blocks, request)
        points, e = sums.histogram.points(grid), self.posed.residuals(before.coef)
        now = scale(points.e, points.w, before.scale)
        if not 0.8 < now / before.scale < 1.25:  # the gradient is that of quite another loss
            return Resistant(before.coef, now), False
        gradient = sums.gradient(problem.coding, problem.data.survey.count)
        change = -self._safe_hessian(loss, e).solve(gradient)
        fall = min(-gradient @ change / 2 / loss.greatest, 0.05)
        after = replace(scale, share=scale.share + fall)(points.e, points.w, now)
        is_settled = abs(after / now - 1) * np.sqrt(problem.size) < _SETTLED
        return Resistant(before.coef + change, after), is_settled
