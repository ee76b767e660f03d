"""How the coordinator turns one round's evaluation into a step."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from ...core.algebra.definite import Definite
from ...core.solvers.newton import above_rounding
from ...core.solvers.surrogate import RelativeCurvature, Surrogate, more_damping
from ...core.types import Array
from .objective import E, Evaluation, Objective, Step
from .schedule import Schedule


def next_step(
    objective: Objective[E], schedule: Schedule, at: E, previous: E, last: Step
) -> tuple[Step, E]:
    """The best step that the round allows, and the evaluation that goes with it."""
    # If one row has nearly all the weight, whitening magnifies the others and shrinks every slope.
    size = objective.size
    standard_error = at.scale * np.sqrt(max(1 - 1 / size, 1e-16) / size)
    share = 0.005 if at.is_sharp else 0.05
    precision = above_rounding(share * schedule.step_tol * standard_error, at.coef)
    curvature = None
    if not schedule.is_fixed:
        if newton := objective.newton_step(at, precision):
            return newton
        curvature = objective.relative_curvature(at)
    if curvature is not None:
        last = replace(last, hessian=curvature.subsample)
    step, is_solved = _surrogate_step(objective, at, previous, last, precision)
    if curvature is not None and step.damping is None:
        step = _rescaled(step, curvature)
    return step if is_solved else replace(step, errors=1e100 * step.change), at


def least_damping(at: Evaluation) -> Array:
    """A damping too small to matter, which keeps any surrogate bounded below."""
    return np.eye(len(at.coef)) * (1e-5 / at.length_scale)


def _surrogate_step(
    objective: Objective[E], at: E, previous: E, last: Step, precision: float
) -> tuple[Step, bool]:
    """Minimise the surrogate; if that undoes most of the last step, damp it and try again.

    Nothing is known of the error left, so it is taken to be as large as the step.
    """

    def solve(damping: Array | None, hessian: Definite | None) -> tuple[Step, bool]:
        added = least_damping(at) if damping is None else damping
        surrogate = Surrogate(objective.subsample_loss(at), objective.shift(at), at.coef, added)
        hessian = None if at.is_sharp or damping is not None else hessian
        solution = objective.solver(surrogate, at.coef, precision, at.length_scale, hessian)
        change = solution.coef - at.coef
        return Step(change, change, damping, solution.hessian), solution.converged

    relaxed = None if last.damping is None else last.damping / 4
    if relaxed is not None and np.trace(relaxed) * at.length_scale < 0.01:
        relaxed = None
    step, is_solved = solve(relaxed, last.hessian)
    if step.change @ last.change >= -0.5 * last.change @ last.change:
        return step, is_solved
    known = least_damping(at) if last.damping is None else last.damping
    drift = objective.shift(at) - objective.shift(previous)
    return solve(more_damping(known, last.change, drift), None)


def _rescaled(step: Step, curvature: RelativeCurvature) -> Step:
    """The step under the data's own curvature, to first order.

    The correction is of the order of the subsample's error. What it leaves is of that order
    squared, or a tenth of it where the Hessian drifts with the coefficients. Without it,
    ``bandwidth=0`` and ``pairs="within"`` take one to four more passes.
    """
    if not step.change.any():
        return step
    change = curvature.corrected(step.change)
    share = float(norm(change - step.change) / norm(step.change))
    left = min(max(share**2, share / 10, 0.002), 1.0)
    return replace(step, change=change, errors=left * change)
