"""How the coordinator turns one round's reading into a step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from ..core.ranks.kernels import Kernel
from ..core.solvers.rank_fit import Solver, narrow, reachable, unpenalised
from ..core.solvers.surrogate import RelativeCurvature, Surrogate, stiffened
from ..core.types import Array
from .objectives import AllPairs, Reading


@dataclass(frozen=True)
class Step:
    """A ``change`` of coefficients, of which the share ``doubt`` may still be wrong.

    ``stiffness`` is curvature that overshoots have shown the subsample to lack, and ``hessian``
    one that the next step can start with.
    """

    change: Array
    doubt: float = 1.0
    stiffness: Array | None = None
    hessian: Array | None = None


def surrogate_step(
    source: AllPairs,
    reading: Reading,
    previous: Reading,
    last: Step,
    curvature: RelativeCurvature | None,
    tol: float | None,
    solver: Solver,
) -> Step:
    """Minimise the surrogate; if that undoes most of the last step, stiffen it and try again."""
    coef, bandwidths = reading.coef, reading.bandwidths
    error = bandwidths.scale / np.sqrt(source.sample.data.survey.effective_size)
    precision = reachable((0.005 if bandwidths.narrow else 0.05) * (tol or 1e-3) * error, coef)

    def solve(stiffness: Array | None, hessian: Array | None) -> Step:
        surrogate = _surrogate(source, reading, coef, bandwidths.working, stiffness)
        # Near a kink, a Hessian from elsewhere says nothing.
        hessian = None if bandwidths.narrow or stiffness is not None else hessian
        solution = solver(surrogate, coef, precision, bandwidths.reach, hessian)
        doubt = 1.0 if solution.converged else np.inf
        return Step(solution.coef - coef, doubt, stiffness, solution.hessian)

    relaxed = None if last.stiffness is None else last.stiffness / 4
    if relaxed is not None and np.trace(relaxed) * bandwidths.reach < 0.01:
        relaxed = None
    step = solve(relaxed, last.hessian if curvature is None else curvature.subsample)
    if step.change @ last.change >= -0.5 * last.change @ last.change:
        return step
    known = _slack(reading) if last.stiffness is None else last.stiffness
    return solve(stiffened(known, last.change, reading.shift - previous.shift), None)


def usable_curvature(source: AllPairs, reading: Reading) -> RelativeCurvature | None:
    """The data's Hessian against the subsample's; None where a kink makes Hessians mislead."""
    if reading.moments is None:
        return None
    curvature, bandwidths = source.relative_curvature(reading), reading.bandwidths
    if bandwidths.narrow:
        sharp = source.subsample_loss(bandwidths.working).hessian(reading.coef)
        ratios = RelativeCurvature.of(sharp, curvature.subsample, bandwidths.reach).ratios
        if not 0.5 < ratios.min() <= ratios.max() < 2:
            return None
    return curvature


def corrected_step(
    source: AllPairs, reading: Reading, step: Step, curvature: RelativeCurvature
) -> tuple[Step, Reading]:
    """The step under the data's own curvature, and under the bandwidth at the step's end."""
    if not step.change.any():
        return step, reading
    change = curvature.corrected(step.change)
    bandwidths, pull = source.bandwidth_drift(reading, change)
    drift = curvature.newton_step(pull)
    share = (norm(change - step.change) + norm(drift)) / norm(step.change)
    doubt = step.doubt * doubt_after(float(share))
    corrected = replace(step, change=change + drift, doubt=doubt)
    return corrected, replace(reading, bandwidths=bandwidths)


def doubt_after(correction: float) -> float:
    """The share of a step that may still be wrong once this share of it has been corrected.

    The correction is of the order of the subsample's error. What it leaves is of that order
    squared, or a tenth of it where the Hessian drifts with the coefficients.
    """
    return min(max(correction**2, correction / 10, 0.002), 1.0)


def unsmoothed(source: AllPairs, reading: Reading, coef: Array, solver: Solver) -> Array:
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


def _surrogate(
    source: AllPairs, reading: Reading, anchor: Array, kernel: Kernel, stiffness: Array | None
) -> Surrogate:
    stiffness = _slack(reading) if stiffness is None else stiffness
    return Surrogate(source.subsample_loss(kernel), reading.shift, anchor, stiffness)


def _slack(reading: Reading) -> Array:
    """A stiffness too small to matter, which keeps any surrogate bounded below."""
    return np.eye(len(reading.coef)) * (1e-5 / reading.bandwidths.reach)
