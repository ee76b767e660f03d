"""Rounds: the data supplies a gradient, and the subsample turns it into a step."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..core.inference.covariance import Moments, inverse_hessian
from ..core.ranks.bandwidths import Bandwidths
from ..core.solvers.rank_fit import Solver, unpenalised
from ..core.types import Array
from .correction import corrected_step
from .evaluation import Evaluation, Forecast
from .objectives import AllPairs
from .subsampling import Subsampled
from .updates import (
    Step,
    rescaled_step,
    step_precision,
    surrogate_step,
    unsmoothed,
    usable_curvature,
)

logger = logging.getLogger("daskbips")

_MOST_DRIFT = 0.02


@dataclass(frozen=True)
class Schedule:
    """With ``tol`` None, exactly ``max_rounds`` plain surrogate steps are taken."""

    max_rounds: int
    tol: float | None
    with_moments: bool = True
    least_rounds: int = 1

    def wants_moments(self, number: int) -> bool:
        may_stop = self.tol is not None and number >= self.least_rounds
        return self.with_moments and (may_stop or number == self.max_rounds)


@dataclass(frozen=True)
class Rounds:
    """The final coefficients and moments, and each round's step in standard errors."""

    objective: AllPairs
    coef: Array
    evaluation: Evaluation
    moments: Moments | None
    step_sizes: tuple[float, ...]
    converged: bool


def take_rounds(
    objective: AllPairs, coef: Array, schedule: Schedule, solver: Solver = unpenalised
) -> Rounds:
    sample, tol = objective.sample, schedule.tol
    forecast, step = objective.before_any_pass(coef), Step(np.zeros(len(coef)))
    sizes: list[float] = []
    for number in range(1, schedule.max_rounds + 1):
        name, with_moments = f"round-{number}", schedule.wants_moments(number)
        evaluation = objective.evaluate(name, coef, forecast, with_moments)
        step, evaluation, errors = _step(objective, evaluation, forecast.last, step, tol, solver)
        coef = coef + step.change

        moments = evaluation.moments_at(coef, objective.cov_type)
        units = _standard_errors(sample, evaluation.bandwidths, moments)[:, None]
        draws = np.column_stack([step.change, errors])
        size, *largest = np.abs(sample.basis.transform @ draws / units).max(axis=0).tolist()
        error = float(np.sqrt(np.mean(np.square(largest))))
        sizes.append(size)
        h = evaluation.bandwidths.target.bandwidth
        message = "round %d: step of %.3g standard errors, leaving about %.2g; bandwidth %.6g"
        logger.info(message, number, size, error, h)
        converged = error <= (tol or 0.01)
        if schedule.with_moments:
            converged &= moments is not None and not _outdates_sketch(sample, evaluation, step)
        if converged and tol is not None:
            break
        forecast = Forecast(evaluation, min(error, size))
    if evaluation.bandwidths.narrow:
        coef = unsmoothed(objective, evaluation, coef, solver)
    return Rounds(objective, coef, evaluation, moments, tuple(sizes), converged)


def _step(
    objective: AllPairs,
    evaluation: Evaluation,
    previous: Evaluation,
    last: Step,
    tol: float | None,
    solver: Solver,
) -> tuple[Step, Evaluation, Array]:
    """The best step that the round allows, the evaluation for it, and draws of its error."""
    curvature = None
    if tol is not None and evaluation.measured is not None and not evaluation.bandwidths.narrow:
        precision = step_precision(objective, evaluation, tol)
        if correction := corrected_step(objective, evaluation, precision):
            evaluation = replace(evaluation, bandwidths=correction.bandwidths)
            return Step(correction.change), evaluation, correction.errors
    elif tol is not None and objective.measures_curvature:
        curvature = usable_curvature(objective, evaluation)
    step = surrogate_step(objective, evaluation, previous, last, curvature, tol, solver)
    if curvature is not None and step.damping is None:
        step = rescaled_step(step, curvature)
    return step, evaluation, min(step.relative_error, 1e100) * step.change


def _outdates_sketch(sample: Subsampled, evaluation: Evaluation, step: Step) -> bool:
    """Whether one row makes up much of the step, and moves so far that standard errors change."""
    moves = np.abs(sample.rows.X @ step.change) / evaluation.bandwidths.length_scale
    squares = sample.rows.w * moves**2
    return bool(np.max(squares * np.minimum(moves, 1)) > _MOST_DRIFT * squares.sum())


def _standard_errors(sample: Subsampled, bandwidths: Bandwidths, moments: Moments | None) -> Array:
    """The unit of each slope's step: its standard error, kept clear of zero and infinity."""
    transform = sample.basis.transform
    lengths = np.linalg.norm(transform, axis=1)
    errors = nominal = lengths * bandwidths.scale / np.sqrt(sample.data.survey.effective_size)
    if moments is not None:
        bread = transform @ inverse_hessian(moments, bandwidths)
        variances = np.sum(bread @ moments.meat * bread, axis=1)
        errors = np.minimum(np.sqrt(np.maximum(variances, 0)), 3 * nominal)
    return np.maximum(errors, 1e-11 * sample.smoothing.spread * lengths)
