"""Rounds: the data supplies a gradient, and the subsample turns it into a step."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..core.inference.covariance import inverse_hessian
from ..core.solvers.rank_fit import Solver, unpenalised
from ..core.types import Array
from .objectives import AllPairs, Reading
from .subsampling import Subsampled
from .updates import Step, corrected_step, doubt_after, surrogate_step, unsmoothed, usable_curvature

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
    """The final coefficients, the last reading, and each round's step in standard errors."""

    source: AllPairs
    coef: Array
    reading: Reading
    steps: tuple[float, ...]
    converged: bool


def take_rounds(
    source: AllPairs, coef: Array, schedule: Schedule, solver: Solver = unpenalised
) -> Rounds:
    sample, tol = source.sample, schedule.tol
    reading, step = source.before_any_pass(coef), Step(np.zeros(len(coef)))
    sizes: list[float] = []
    for number in range(1, schedule.max_rounds + 1):
        previous = reading
        with_moments = schedule.wants_moments(number, _worth_moments(sample, sizes, tol))
        reading = source.read(f"round-{number}", coef, previous, with_moments)
        curvature = None
        if source.measures_curvature and tol is not None:
            curvature = usable_curvature(source, reading)
        step = surrogate_step(source, reading, previous, step, curvature, tol, solver)
        if curvature is not None and step.stiffness is None:
            step, reading = corrected_step(source, reading, step, curvature)
        coef = coef + step.change

        in_errors = sample.basis.transform @ step.change / _standard_errors(sample, reading)
        sizes.append(float(np.abs(in_errors).max()))
        h = reading.bandwidths.target.bandwidth
        logger.info("round %d: step of %.3g standard errors, bandwidth %.6g", number, sizes[-1], h)
        may_stop = reading.moments is not None or not schedule.with_moments
        converged = may_stop and step.doubt * sizes[-1] <= (tol or 0.01)
        if converged and tol is not None:
            break
    if reading.bandwidths.narrow:
        coef = unsmoothed(source, reading, coef, solver)
    return Rounds(source, coef, reading, tuple(sizes), converged)


def _worth_moments(sample: Subsampled, sizes: list[float], tol: float | None) -> bool:
    """From round 2 on, unless they cost many plain passes and round 2 is unlikely to suffice."""
    width = sample.data.width
    if len(sizes) != 1 or width < _WIDE or tol is None:
        return bool(sizes)
    contraction = np.sqrt(width / sample.rows.effective_size)
    return bool(sizes[0] * contraction * doubt_after(contraction) < 0.7 * tol)


def _standard_errors(sample: Subsampled, reading: Reading) -> Array:
    """The unit of each slope's step: its standard error, kept clear of zero and infinity."""
    transform, scale = sample.basis.transform, reading.bandwidths.scale
    lengths = np.linalg.norm(transform, axis=1)
    errors = nominal = lengths * scale / np.sqrt(sample.data.survey.effective_size)
    if reading.moments is not None:
        bread = transform @ inverse_hessian(reading.moments, reading.bandwidths)
        variances = np.sum(bread @ reading.moments.meat * bread, axis=1)
        errors = np.minimum(np.sqrt(np.maximum(variances, 0)), 3 * nominal)
    return np.maximum(errors, 1e-11 * sample.smoothing.spread * lengths)
