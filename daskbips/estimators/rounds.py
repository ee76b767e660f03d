"""Rounds: the data supplies a gradient, and the subsample turns it into a step."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..core.covariance import inverse_hessian
from ..core.kernels import Kernel
from ..core.rank_fit import Solver, narrow, reachable, unpenalised
from ..core.rows import Array
from ..core.surrogate import RelativeCurvature, Surrogate, stiffened
from .readings import AllPairs, Reading
from .subsampling import Subsampled

logger = logging.getLogger("daskbips")


@dataclass(frozen=True)
class Schedule:
    """With ``tol`` None, exactly ``max_rounds`` plain surrogate steps are taken."""

    max_rounds: int
    tol: float | None
    with_moments: bool = True

    def wants_moments(self, number: int) -> bool:
        may_be_last = number == self.max_rounds or (self.tol is not None and number > 1)
        return self.with_moments and may_be_last


@dataclass(frozen=True)
class Outcome:
    """The final coefficients, the last reading, and each round's step in standard errors."""

    coef: Array
    reading: Reading
    steps: tuple[float, ...]
    converged: bool


@dataclass(frozen=True)
class _Step:
    """A ``change`` of coefficients, of which the share ``doubt`` may still be wrong.

    ``stiffness`` is curvature that overshoots have shown the subsample to lack, and ``hessian``
    one that the next step can start with.
    """

    change: Array
    doubt: float = 1.0
    stiffness: Array | None = None
    hessian: Array | None = None


def take_rounds(
    source: AllPairs, coef: Array, schedule: Schedule, solver: Solver = unpenalised
) -> Outcome:
    sample, tol = source.sample, schedule.tol
    reading, step, sizes = source.before_any_pass(coef), _Step(np.zeros(len(coef))), []
    for number in range(1, schedule.max_rounds + 1):
        previous = reading
        reading = source.read(f"round-{number}", coef, previous, schedule.wants_moments(number))
        curvature = None
        if source.measures_curvature and tol is not None:
            curvature = _relative_curvature(source, reading)
        step = _surrogate_step(source, reading, previous, step, curvature, tol, solver)
        if curvature is not None and step.stiffness is None:
            step, reading = _corrected(source, reading, step, curvature)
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
        coef = _unsmoothed(source, reading, coef, solver)
    return Outcome(coef, reading, tuple(sizes), converged)


def _surrogate(
    source: AllPairs, reading: Reading, anchor: Array, kernel: Kernel, stiffness: Array | None
) -> Surrogate:
    stiffness = _slack(reading) if stiffness is None else stiffness
    return Surrogate(source.subsample_loss(kernel), reading.shift, anchor, stiffness)


def _slack(reading: Reading) -> Array:
    """A stiffness too small to matter, which keeps any surrogate bounded below."""
    return np.eye(len(reading.coef)) * (1e-5 / reading.bandwidths.reach)


def _surrogate_step(
    source: AllPairs,
    reading: Reading,
    previous: Reading,
    last: _Step,
    curvature: RelativeCurvature | None,
    tol: float | None,
    solver: Solver,
) -> _Step:
    """Minimise the surrogate; if that undoes most of the last step, stiffen it and try again."""
    coef, bandwidths = reading.coef, reading.bandwidths
    error = bandwidths.scale / np.sqrt(source.sample.data.survey.effective_size)
    precision = reachable((0.005 if bandwidths.narrow else 0.05) * (tol or 1e-3) * error, coef)

    def solve(stiffness: Array | None, hessian: Array | None) -> _Step:
        surrogate = _surrogate(source, reading, coef, bandwidths.working, stiffness)
        # Near a kink, a Hessian from elsewhere says nothing.
        hessian = None if bandwidths.narrow or stiffness is not None else hessian
        solution = solver(surrogate, coef, precision, bandwidths.reach, hessian)
        doubt = 1.0 if solution.converged else np.inf
        return _Step(solution.coef - coef, doubt, stiffness, solution.hessian)

    relaxed = None if last.stiffness is None else last.stiffness / 4
    if relaxed is not None and np.trace(relaxed) * bandwidths.reach < 0.01:
        relaxed = None
    step = solve(relaxed, last.hessian if curvature is None else curvature.subsample)
    if step.change @ last.change >= -0.5 * last.change @ last.change:
        return step
    known = _slack(reading) if last.stiffness is None else last.stiffness
    return solve(stiffened(known, last.change, reading.shift - previous.shift), None)


def _relative_curvature(source: AllPairs, reading: Reading) -> RelativeCurvature | None:
    """The data's Hessian against the subsample's; None where a kink makes Hessians mislead."""
    if reading.moments is None:
        return None
    coef, bandwidths = reading.coef, reading.bandwidths
    own = source.subsample_loss(bandwidths.curvature).hessian(coef)
    if bandwidths.narrow:
        sharp = source.subsample_loss(bandwidths.working).hessian(coef)
        ratios = RelativeCurvature.of(sharp, own, bandwidths.reach).ratios
        if not 0.5 < ratios.min() <= ratios.max() < 2:
            return None
    return RelativeCurvature.of(reading.moments.hessian, own, bandwidths.reach)


def _corrected(
    source: AllPairs, reading: Reading, step: _Step, curvature: RelativeCurvature
) -> tuple[_Step, Reading]:
    """The step under the data's own curvature, and under the bandwidth at the step's end.

    The correction is of the order of the subsample's error. What it leaves is of that order
    squared, or a tenth of it where the Hessian drifts with the coefficients.
    """
    if not step.change.any():
        return step, reading
    change = curvature.corrected(step.change)
    bandwidths, pull = source.bandwidth_drift(reading, change)
    drift = curvature.newton_step(pull)
    share = np.linalg.norm([change - step.change, drift], axis=1).sum() / np.linalg.norm(
        step.change
    )
    doubt = step.doubt * min(max(share**2, share / 10, 0.002), 1.0)
    return replace(step, change=change + drift, doubt=doubt), replace(
        reading, bandwidths=bandwidths
    )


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


def _unsmoothed(source: AllPairs, reading: Reading, coef: Array, solver: Solver) -> Array:
    """Narrow the surrogate's kernel to the target, which puts the fit exactly on any kink.

    Ties among many pairs are in the subsample too. Without them the move is only the
    subsample's noise, gains next to nothing, and is not made.
    """
    rows, bandwidths = source.sample.rows, reading.bandwidths
    if solver is unpenalised:  # make coef the surrogate's minimum again, after any correction
        reading = replace(reading, shift=source.subsample_loss(bandwidths.working).gradient(coef))

    def at(kernel: Kernel) -> Surrogate:
        return _surrogate(source, reading, coef, kernel, None)

    sharp = narrow(at, rows, coef, bandwidths.working, bandwidths.target, bandwidths.scale, solver)
    pull = at(bandwidths.working).gradient(coef) - at(bandwidths.target).gradient(coef)
    noise = 0.003 * len(coef) * bandwidths.scale / rows.effective_size**2
    return sharp.coef if pull @ (sharp.coef - coef) > 10 * noise else coef
