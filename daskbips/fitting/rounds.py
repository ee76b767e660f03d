"""Rounds: the data supplies a gradient, and the subsample turns it into a step."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..core.inference.covariance import inverse_hessian
from ..core.solvers.rank_fit import Solver, unpenalised
from ..core.types import Array
from .objectives import AllPairs, Evaluation
from .subsampling import Subsampled
from .updates import (
    Step,
    corrected_step,
    error_after_correction,
    surrogate_step,
    unsmoothed,
    usable_curvature,
)

logger = logging.getLogger("daskbips")

_WIDE = 100


@dataclass(frozen=True)
class Schedule:
    """With ``tol`` None, exactly ``max_rounds`` plain surrogate steps are taken."""

    max_rounds: int
    tol: float | None
    with_moments: bool = True

    def wants_moments(self, number: int, worthwhile: bool) -> bool:
        may_be_last = number == self.max_rounds or (self.tol is not None and worthwhile)
        return self.with_moments and may_be_last


@dataclass(frozen=True)
class Rounds:
    """The final coefficients, the last evaluation, and each round's step in standard errors."""

    objective: AllPairs
    coef: Array
    evaluation: Evaluation
    step_sizes: tuple[float, ...]
    converged: bool


def take_rounds(
    objective: AllPairs, coef: Array, schedule: Schedule, solver: Solver = unpenalised
) -> Rounds:
    sample, tol = objective.sample, schedule.tol
    evaluation, step = objective.before_any_pass(coef), Step(np.zeros(len(coef)))
    sizes: list[float] = []
    for number in range(1, schedule.max_rounds + 1):
        previous = evaluation
        with_moments = schedule.wants_moments(number, _worth_moments(sample, sizes, tol))
        evaluation = objective.evaluate(f"round-{number}", coef, previous, with_moments)
        curvature = None
        if objective.measures_curvature and tol is not None:
            curvature = usable_curvature(objective, evaluation)
        step = surrogate_step(objective, evaluation, previous, step, curvature, tol, solver)
        if curvature is not None and step.damping is None:
            step, evaluation = corrected_step(objective, evaluation, step, curvature)
        coef = coef + step.change

        in_errors = sample.basis.transform @ step.change / _standard_errors(sample, evaluation)
        sizes.append(float(np.abs(in_errors).max()))
        h = evaluation.bandwidths.target.bandwidth
        logger.info("round %d: step of %.3g standard errors, bandwidth %.6g", number, sizes[-1], h)
        may_stop = evaluation.moments is not None or not schedule.with_moments
        converged = may_stop and step.relative_error * sizes[-1] <= (tol or 0.01)
        if converged and tol is not None:
            break
    if evaluation.bandwidths.narrow:
        coef = unsmoothed(objective, evaluation, coef, solver)
    return Rounds(objective, coef, evaluation, tuple(sizes), converged)


def _worth_moments(sample: Subsampled, sizes: list[float], tol: float | None) -> bool:
    """From round 2 on, unless they cost many plain passes and round 2 is unlikely to suffice."""
    width = sample.data.width
    if len(sizes) != 1 or width < _WIDE or tol is None:
        return bool(sizes)
    contraction = np.sqrt(width / sample.rows.effective_size)
    return bool(sizes[0] * contraction * error_after_correction(contraction) < 0.7 * tol)


def _standard_errors(sample: Subsampled, evaluation: Evaluation) -> Array:
    """The unit of each slope's step: its standard error, kept clear of zero and infinity."""
    transform, scale = sample.basis.transform, evaluation.bandwidths.scale
    lengths = np.linalg.norm(transform, axis=1)
    errors = nominal = lengths * scale / np.sqrt(sample.data.survey.effective_size)
    if evaluation.moments is not None:
        bread = transform @ inverse_hessian(evaluation.moments, evaluation.bandwidths)
        variances = np.sum(bread @ evaluation.moments.meat * bread, axis=1)
        errors = np.minimum(np.sqrt(np.maximum(variances, 0)), 3 * nominal)
    return np.maximum(errors, 1e-11 * sample.smoothing.spread * lengths)
