"""How the coordinator turns one round's evaluation into a step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from ..core.algebra.definite import Definite, is_above
from ..core.ranks.kernels import Kernel
from ..core.solvers.rank_fit import Solver, above_rounding, narrow, unpenalised
from ..core.solvers.surrogate import RelativeCurvature, Surrogate, more_damping
from ..core.types import Array
from .evaluation import Evaluation
from .objectives import AllPairs


@dataclass(frozen=True)
class Step:
    """A ``change`` of coefficients, and its estimated error relative to its own size.

    ``damping`` is added to the subsample's Hessian after a step has overshot. The next step's
    solver can start from ``hessian``.
    """

    change: Array
    relative_error: float = 1.0
    damping: Array | None = None
    hessian: Definite | None = None


def step_precision(objective: AllPairs, evaluation: Evaluation, tol: float | None) -> float:
    """A small part of the tolerance, in working coordinates."""
    bandwidths = evaluation.bandwidths
    error = bandwidths.scale / np.sqrt(objective.size)
    share = 0.005 if bandwidths.narrow else 0.05
    return above_rounding(share * (tol or 1e-3) * error, evaluation.coef)


def surrogate_step(
    objective: AllPairs,
    evaluation: Evaluation,
    previous: Evaluation,
    last: Step,
    curvature: RelativeCurvature | None,
    tol: float | None,
    solver: Solver,
) -> Step:
    """Minimise the surrogate; if that undoes most of the last step, damp it and try again."""
    coef, bandwidths = evaluation.coef, evaluation.bandwidths
    precision = step_precision(objective, evaluation, tol)

    def solve(damping: Array | None, hessian: Definite | None) -> Step:
        surrogate = _surrogate(objective, evaluation, coef, bandwidths.working, damping)
        # Under a narrow kernel the Hessian changes too fast for an old one to be of use.
        hessian = None if bandwidths.narrow or damping is not None else hessian
        solution = solver(surrogate, coef, precision, bandwidths.length_scale, hessian)
        relative_error = 1.0 if solution.converged else np.inf
        return Step(solution.coef - coef, relative_error, damping, solution.hessian)

    relaxed = None if last.damping is None else last.damping / 4
    if relaxed is not None and np.trace(relaxed) * bandwidths.length_scale < 0.01:
        relaxed = None
    step = solve(relaxed, last.hessian if curvature is None else curvature.subsample)
    if step.change @ last.change >= -0.5 * last.change @ last.change:
        return step
    known = _least_damping(evaluation) if last.damping is None else last.damping
    return solve(more_damping(known, last.change, evaluation.shift - previous.shift), None)


def usable_curvature(objective: AllPairs, evaluation: Evaluation) -> RelativeCurvature | None:
    """The data's Hessian against the subsample's; None where a corner makes Hessians mislead."""
    if (hessian := evaluation.hessian()) is None:
        return None
    curvature, bandwidths = objective.relative_curvature(evaluation, hessian), evaluation.bandwidths
    if bandwidths.narrow:
        sharp = objective.subsample_loss(bandwidths.working).hessian(evaluation.coef)
        smooth = curvature.subsample.matrix
        if not (is_above(2 * sharp - smooth, 0.0) and is_above(2 * smooth - sharp, 0.0)):
            return None
    return curvature


def rescaled_step(step: Step, curvature: RelativeCurvature) -> Step:
    """The step under the data's own curvature, to first order.

    The correction is of the order of the subsample's error. What it leaves is of that order
    squared, or a tenth of it where the Hessian drifts with the coefficients.
    """
    if not step.change.any():
        return step
    change = curvature.corrected(step.change)
    share = float(norm(change - step.change) / norm(step.change))
    left = min(max(share**2, share / 10, 0.002), 1.0)
    return replace(step, change=change, relative_error=step.relative_error * left)


def unsmoothed(objective: AllPairs, evaluation: Evaluation, coef: Array, solver: Solver) -> Array:
    """Go from the rounds' slightly smoothed fit to the unsmoothed one, in memory.

    With a discrete response, such as counts, the unsmoothed loss has corners where many residuals
    are equal, and its minimum is often at one: a slope of exactly 0 or 1. The subsample has the
    same corners, so narrowing its kernel finds that one. With a continuous response, narrowing
    would only follow the subsample's noise, and the coefficients are left as they are.
    """
    rows, bandwidths = objective.sample.rows, evaluation.bandwidths
    if solver is unpenalised:  # make coef the surrogate's minimum again, after any correction
        evaluation = replace(
            evaluation, shift=objective.subsample_loss(bandwidths.working).gradient(coef)
        )

    def at(kernel: Kernel) -> Surrogate:
        return _surrogate(objective, evaluation, coef, kernel, None)

    sharp = narrow(at, rows, coef, bandwidths.working, bandwidths.target, bandwidths.scale, solver)
    gradient_change = at(bandwidths.working).gradient(coef) - at(bandwidths.target).gradient(coef)
    noise = 0.003 * len(coef) * bandwidths.scale / rows.effective_size**2
    return sharp.coef if gradient_change @ (sharp.coef - coef) > 10 * noise else coef


def _surrogate(
    objective: AllPairs,
    evaluation: Evaluation,
    anchor: Array,
    kernel: Kernel,
    damping: Array | None,
) -> Surrogate:
    damping = _least_damping(evaluation) if damping is None else damping
    return Surrogate(objective.subsample_loss(kernel), evaluation.shift, anchor, damping)


def _least_damping(evaluation: Evaluation) -> Array:
    """A damping too small to matter, which keeps any surrogate bounded below."""
    return np.eye(len(evaluation.coef)) * (1e-5 / evaluation.bandwidths.length_scale)
