"""The fit with a bandwidth too narrow for a sketch, such as zero."""

from __future__ import annotations

from collections.abc import Callable

from ...core.algebra.rows import Rows
from ...core.distributions.kernels import Kernel
from ...core.ranks.solving import narrow
from ...core.solvers.newton import Solver, unpenalised
from ...core.solvers.surrogate import Surrogate
from ...core.types import Array, Loss
from ...fitting.rounds.steps import least_damping
from .evaluation import RankEvaluation


def unsmoothed(
    rows: Rows,
    loss_at: Callable[[Kernel], Loss],
    last: RankEvaluation,
    coef: Array,
    solver: Solver,
) -> Array:
    """Go from the rounds' slightly smoothed fit to the unsmoothed one, in memory.

    With a discrete response, such as counts, the unsmoothed loss has corners where many residuals
    are equal, and its minimum is often at one: a slope of exactly 0 or 1. The subsample has the
    same corners, so narrowing its kernel finds that one. With a continuous response, narrowing
    would only follow the subsample's noise, and the coefficients are left as they are.
    """
    bandwidths, shift = last.bandwidths, last.shift
    if solver is unpenalised:  # make coef the surrogate's minimum again, after any correction
        shift = loss_at(bandwidths.working).gradient(coef)

    def at(kernel: Kernel) -> Surrogate:
        return Surrogate(loss_at(kernel), shift, coef, least_damping(last))

    sharp = narrow(at, rows, coef, bandwidths.working, bandwidths.target, bandwidths.scale, solver)
    gradient_change = at(bandwidths.working).gradient(coef) - at(bandwidths.target).gradient(coef)
    noise = 0.003 * len(coef) * bandwidths.scale / rows.effective_size**2
    return sharp.coef if gradient_change @ (sharp.coef - coef) > 10 * noise else coef
