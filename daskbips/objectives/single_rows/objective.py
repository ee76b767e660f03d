"""A loss on single rows, as rounds evaluate it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.coding import PLAIN, Coding
from ...core.algebra.definite import Definite, is_above
from ...core.distributions.distribution import Distribution
from ...core.distributions.sketch import Grid
from ...core.inference.leverage import RowScores
from ...core.inference.sandwich import Moments
from ...core.losses.candidate import Candidate, RowInfluence
from ...core.losses.row_loss import MeanLoss, RowLoss
from ...core.prediction.quantiles import ResidualQuantiles
from ...core.solvers.newton import least_curvature, minimise, unpenalised
from ...core.types import Array, Loss
from ...data.blocks import Blocks
from ...fitting.errors.clustering import Clustering, clusterings
from ...fitting.errors.covariance import Equations
from ...fitting.estimate import Estimate
from ...fitting.preparing.data_checks import check_response_size, check_spread
from ...fitting.preparing.problem import Problem
from ...fitting.rounds.objective import Forecast, Objective, Rounds, Step
from ...passes.row_sums import RowSums, RowSumsRequest, row_sums, row_sums_pass
from ...running.requests import Steps, together
from .conditioning import GramSource, fitted_magnitude, gram_source

_ROUNDING = 1e-15
_LOST = 1e-12  # beside the largest, a smaller variance is rounding error


@dataclass(frozen=True)
class RowEvaluation:
    """The ``sums`` at ``coef``, and what follows from them for the mean loss."""

    coef: Array
    sums: RowSums
    gradient: Array
    moments: Moments
    clusterings: Sequence[Clustering]
    scale: float
    length_scale: float
    is_sharp: bool = False


class SingleRows(Objective[RowEvaluation]):
    """The coefficients are the location and then the slopes.

    Each round also measures the standard errors, by cluster if need be, so none follows the last.
    """

    def __init__(self, problem: Problem, loss: RowLoss, cov_type: str, tol: float) -> None:
        self.problem, self.loss, self.cov_type, self.solver = problem, loss, cov_type, unpenalised
        self.transform, self._drawn = problem.basis.jacobian, MeanLoss(loss, problem.rows)
        self._gram_source = gram_source(problem.data.survey)
        spread = _response_spread(problem)
        self.start = _least_squares(problem)
        rounding = _ROUNDING * (spread + fitted_magnitude(problem, self.start))
        self.resolution, self._least_scale = rounding / tol, rounding
        if not loss.is_quadratic:
            self.start = minimise(self._drawn, self.start, 1e-6 * spread, 1e-12).coef
        points = Distribution.of(self._drawn.residuals(self.start), problem.rows.w)
        self._typical = float(points.w @ np.abs(points.e)) + rounding
        self._grid = Grid.covering(points, max(points.interquartile_range(), 1e-3 * self._typical))

    def subsample_loss(self, at: RowEvaluation) -> Loss:
        return self._drawn

    def shift(self, at: RowEvaluation) -> Array:
        return self._drawn.gradient(at.coef) - at.gradient

    def evaluate(
        self, name: str, coef: Array, forecast: Forecast[RowEvaluation] | None, with_moments: bool
    ) -> Steps[RowEvaluation]:
        problem, basis, blocks = self.problem, self.problem.basis, self.problem.data.blocks
        coding, whitening = problem.coding, None
        if self._gram_source is GramSource.WHITENED_ROWS:
            coding, whitening = PLAIN, basis.transform
            blocks = replace(blocks, reader=replace(blocks.reader, expands=True))
        candidate = replace(Candidate.at(self.loss, basis, coef), whitening=whitening)
        request = RowSumsRequest(
            candidate,
            self._grid,
            with_hessian=not (self.loss.is_quadratic and self._gram_source is GramSource.SURVEY),
            with_meat=self.cov_type == "robust" and not problem.is_clustered,
        )
        sums, clustered = yield from together(
            self._sums(name, blocks, request), self._clusterings(blocks, candidate, coding)
        )
        totals, n = sums.totals, problem.data.survey.count
        problem.check_weight(totals.weight)
        check_response_size(np.sqrt(totals.squared_scores / n))
        curvature = totals.curvatures / n
        variance = totals.squared_scores / n * problem.count / (problem.count - len(coef))
        hessian = curvature * np.eye(len(coef))  # as the working predictors are white
        if request.with_hessian:
            hessian = coding.bordered(sums.grams[0] * (1 / n))
        meat = variance / (problem.count * curvature) * hessian
        if request.with_meat:
            meat = coding.bordered(sums.grams[-1] * n**-2.0)
        gradient = sums.gradient(coding, n)
        moments = Moments(hessian, meat)
        scale = max(float(np.sqrt(variance) / curvature), self._least_scale)
        return RowEvaluation(coef, sums, gradient, moments, clustered, scale, 1 / curvature)

    def newton_step(self, at: RowEvaluation, precision: float) -> tuple[Step, RowEvaluation] | None:
        """On a quadratic loss the step is exact, and only outdates the standard errors.

        It does so by its length in them, times the root of the most that one row or cluster counts.
        """
        if not is_above(at.moments.hessian, least_curvature(at.length_scale)):
            return None
        change, share = -Definite(at.moments.hessian).solve(at.gradient), 1.0
        if self.loss.is_quadratic:
            leverage = self.problem.leverages(self.problem.shares).max()
            share = max([leverage, *(1 / own.count for own in at.clusterings)])
        return Step(change, np.sqrt(share) * change), at

    def estimate(self, rounds: Rounds[RowEvaluation]) -> Steps[Estimate]:
        yield from ()  # the last round has read all that is needed
        problem, at, coef = self.problem, rounds.evaluation, rounds.coef
        e, totals = self._drawn.residuals(coef), at.sums.totals
        drawn = RowScores(self.loss.scores(e), self.loss.curvatures(e))
        is_binned = not problem.subsample.is_everything
        points = at.sums.histogram.points(self._grid)
        points = points if is_binned else Distribution.of(e, problem.rows.w)

        def pull(e: Array) -> Array:
            return self.loss.scores(e) * at.length_scale

        scale, terms = self._grid.scale, len(coef)
        unexplained = totals.loss / totals.null_loss if totals.null_loss else 1.0
        return Estimate(
            loss=self.loss.name,
            is_robust=not self.loss.is_quadratic,
            location=float(coef[0]),
            coef=coef[1:],
            drawn=drawn,
            equations=self._equations(at),
            scale=at.scale,
            r_squared=max(float(1 - unexplained), 0.0),
            quantiles=ResidualQuantiles.of(points, scale, pull, problem.size, terms, is_binned),
            converged=rounds.converged,
            step_sizes=rounds.step_sizes,
            how_to_bound="fit RankRegressor with bounded_influence=True",
        )

    def _sums(self, name: str, blocks: Blocks, request: RowSumsRequest) -> Steps[RowSums]:
        if self.problem.subsample.is_everything:
            return row_sums(request, self.problem.subsample.rows)
        return (yield from row_sums_pass(name, blocks, request))

    def _clusterings(
        self, blocks: Blocks, candidate: Candidate, coding: Coding
    ) -> Steps[list[Clustering]]:
        problem = self.problem
        if not problem.is_clustered:
            return []
        unit = abs(self.loss.scores(np.array([self._typical]))[0])
        influence = RowInfluence.of(candidate, unit, problem.data.survey.deviations, coding)
        return (yield from clusterings(problem, blocks, influence, influence.mapping(coding)))

    def _equations(self, at: RowEvaluation) -> Equations:
        bread = at.moments.inverse_hessian(at.length_scale)
        return Equations(
            count=self.problem.count,
            bread=bread,
            variance=np.zeros_like(bread) if at.clusterings else at.moments.meat,
            clusterings=at.clusterings,
            weights=self.problem.weights,
            shares=self.problem.shares,
            sensitivity=np.ones(len(bread)),
            curvature=1 / at.length_scale,
            extra=self._least_scale**2 * np.eye(len(bread)),
            least_share=_LOST,
        )


def _least_squares(problem: Problem) -> Array:
    """From the survey alone: the working predictors are centred and white."""
    response = problem.data.survey.response
    assert response is not None
    check_response_size(response.offset)
    location = response.anchor - problem.basis.y_centre + response.offset
    return np.append(location, problem.coding.sums(response.covariances, 0.0))


def _response_spread(problem: Problem) -> float:
    """The mean distance from the median; for a constant response, its size."""
    spread = float(problem.rows.w @ np.abs(problem.rows.y)) or abs(problem.basis.y_centre) or 1.0
    check_response_size(spread)
    check_spread(spread)
    return spread
