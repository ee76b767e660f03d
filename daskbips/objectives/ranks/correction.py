"""The corrected step, which lets a single round reach the full-data fit.

The round gives the data's gradient and Hessian, exactly. Only what is left of the loss beyond those
two terms comes from the subsample. For a step of size ``δ`` that is of order ``δ²``, and the
subsample's noise in it is the step's error, which can be estimated from the subsample too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.definite import Definite, floored
from ...core.ranks.score_tables import ScoreTables
from ...core.rounds.taylor_model import TaylorModel
from ...core.solvers.newton import Unpenalised, least_curvature, minimise
from ...core.types import Array
from ...fitting.rounds.objective import Step
from .evaluation import RankEvaluation
from .problem import RankProblem

_PROBES = 8
_SIGNS = np.array([[1, -1] * (_PROBES // 2), [1, 1, -1, -1] * (_PROBES // 4)])
_AS_PARTNERS = 2.25  # a row's noise in all of its pairs against that in its score, as simulated
_SHORT = 0.5  # residual scales
_FARTHEST = 1000  # Newton's first steps
_WIDER = 1.01
_MOST_STEPS = 40
_MOST_BANDWIDTHS = 20


def corrected_step(
    problem: RankProblem, evaluation: RankEvaluation, precision: float
) -> tuple[Step, RankEvaluation] | None:
    """Minimise the round's `TaylorModel`, at the bandwidth that its minimum implies.

    None if it has no minimum nearby, as when the subsample is far too small.
    """
    anchor, bandwidths = evaluation.coef, evaluation.bandwidths
    assert evaluation.measured is not None
    model = TaylorModel.of(
        evaluation.measured, evaluation.residuals, problem.rows, anchor, bandwidths
    )
    ridge = least_curvature(bandwidths.length_scale)
    hessian = first = Definite(floored(model.curvature, ridge))
    kernel = bandwidths.working
    gradient = evaluation.residuals.gradient(kernel)
    widening = evaluation.residuals.gradient(replace(kernel, bandwidth=_WIDER * kernel.bandwidth))
    linear, widening = -first.solve(gradient), widening - gradient
    # Where Newton's step is short, the bandwidth at its end is very nearly the last one.
    change = linear if np.linalg.norm(linear) < _SHORT * bandwidths.scale else np.zeros(len(anchor))
    bounded = _Bounded(_FARTHEST * max(np.abs(linear).max(), bandwidths.scale))
    scales: list[tuple[float, float]] = []
    for number in range(_MOST_BANDWIDTHS):
        implied, scale_error = problem.bandwidths_after(evaluation.quantiles, change)
        if implied.narrow:
            return None
        sensitivity = _sensitivity(widening, hessian) * (problem.smoothing.bandwidth is None)
        gap = abs(np.log(implied.scale / bandwidths.scale))
        if number and gap * np.abs(sensitivity).max() <= 2 * precision:
            break
        if number:
            scales.append((bandwidths.scale, implied.scale))
        bandwidths = problem.smoothing.at(
            _fixed_point(scales) if number else implied.scale, problem.size
        )
        loss = model.at(bandwidths.working)
        solution = minimise(loss, anchor + change, precision, ridge, bounded, hessian, _MOST_STEPS)
        if not solution.converged:
            return None
        change, hessian = solution.coef - anchor, solution.hessian
    else:
        return None
    if problem.smoothing.bandwidth is not None:
        bandwidths = implied
    drift = np.log(bandwidths.working.bandwidth / kernel.bandwidth)
    beyond_linear = change - linear - drift * _sensitivity(widening, first)
    noise = hessian.solve(_gradient_noise(problem, evaluation, change))
    # The bandwidth has an error too, and so has the subsample's account of how the residuals move.
    # Once steps are shorter than the former, it is the sketch's resolution, and no round helps.
    by_scale, length = scale_error * sensitivity, np.linalg.norm(change)
    if np.linalg.norm(by_scale) > length:
        by_scale *= length / np.linalg.norm(by_scale)
    shared = np.column_stack([by_scale, beyond_linear / problem.rows.effective_size**0.5])
    return Step(change, noise + shared @ _SIGNS), replace(evaluation, bandwidths=bandwidths)


@dataclass(frozen=True)
class _Bounded(Unpenalised):
    """Far from the anchor the model may fall without end, so no step exceeds ``max_change``."""

    max_change: float
    longest_step = 4.0

    def direction(self, coef: Array, gradient: Array, hessian: Definite) -> Array:
        newton = super().direction(coef, gradient, hessian)
        return newton / max(np.abs(newton).max() / self.max_change, 1.0)


def _fixed_point(scales: list[tuple[float, float]]) -> float:
    """The next scale to try, by the secant method, from each one tried and the one it implied."""
    (before, implied_before), (scale, implied) = scales[-2:][0], scales[-1]
    slope = 0.0 if scale == before else (implied - implied_before) / (scale - before)
    return max(scale + (implied - scale) / (1 - float(np.clip(slope, -4, 0.9))), implied / 2)


def _sensitivity(widening: Array, hessian: Definite) -> Array:
    """The derivative of the minimiser in the logarithm of the bandwidth.

    ``widening`` is the change in the gradient under a kernel that is ``_WIDER`` times as wide.
    """
    return -hessian.solve(widening) / np.log(_WIDER)


def _gradient_noise(problem: RankProblem, evaluation: RankEvaluation, change: Array) -> Array:
    """Draws of the error in the model's gradient at the end of the step, one in each column.

    A row's part in it is its change of score, less the linear part of that, which the pass summed
    over all rows. Random signs on those parts imitate drawing the subsample again.
    """
    measured = evaluation.measured
    assert measured is not None
    rows, excess, control = problem.rows, measured.excess, measured.control
    tables = ScoreTables.of(evaluation.sketch, control.grid, evaluation.bandwidths)
    e, moves = rows.y - rows.X @ evaluation.coef, -(rows.X @ change)
    before, after = control.grid.locate(e), control.grid.locate(e + moves)
    summed = before if excess.coef is evaluation.coef else control.position(excess.coef)
    parts = tables.scores_at(after) - tables.scores_at(before)
    parts -= excess.tables.densities_at(summed) * moves
    parts *= 2 * _AS_PARTNERS * rows.w * np.sqrt(1 - control.probabilities)
    signs = np.random.default_rng(0).integers(0, 2, (_PROBES, len(e)), np.int8)
    return np.column_stack([np.where(sign, parts, -parts) @ rows.X for sign in signs])
