"""Rank regression on rows held in memory, reached by narrowing the kernel in stages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.definite import Definite
from ..algebra.rows import Rows
from ..distributions.distribution import Distribution, residual_distribution
from ..distributions.kernels import Kernel
from ..distributions.sketch import Grid
from ..solvers.newton import Solution, Solver, above_rounding, unpenalised
from ..types import Array, Loss
from .bandwidths import Bandwidths, Smoothing
from .binned_loss import quickest_loss
from .rank_loss import RankLoss

EXACT = 1e-9
"""The precision, in bandwidths, of a fit that is reported."""
ROUGH = 1e-3
"""The precision of a fit that only starts another."""

NARROWING = 8


@dataclass(frozen=True)
class RankSolution:
    coef: Array
    bandwidths: Bandwidths
    converged: bool


def fit_rows(
    rows: Rows, smoothing: Smoothing, precision: float = EXACT, solver: Solver = unpenalised
) -> RankSolution:
    """Minimise the rank loss. A `ROUGH` fit stops at the working bandwidth."""
    size = rows.effective_size
    coef, scale, converged = _fit_at_own_scale(
        rows, smoothing, precision if smoothing.bandwidth is None else 0.1, solver
    )
    if smoothing.bandwidth is not None:
        wanted = smoothing.at(scale, size)
        target = wanted.target if precision == EXACT else wanted.working
        start = Kernel(smoothing.kernel, max(scale / NARROWING, target.bandwidth))
        solution = narrow(
            lambda kernel: RankLoss(rows, kernel), rows, coef, start, target, scale, solver
        )
        coef, converged = solution.coef, solution.converged
        scale = smoothing.scale(residual_distribution(rows, coef))
    return RankSolution(coef, smoothing.at(scale, size), converged)


def _fit_at_own_scale(
    rows: Rows, smoothing: Smoothing, precision: float, solver: Solver
) -> tuple[Array, float, bool]:
    """The fit whose bandwidth is the scale of its own residuals.

    It starts from zero and the response's scale, which no outlier can spoil.
    """
    coef = np.zeros(rows.X.shape[1])
    few = rows if precision < ROUGH else rows.thinned()
    points = residual_distribution(few, coef)
    change, hessian = 1.0, None
    for _ in range(100):
        scale = smoothing.scale(points)
        kernel = Kernel(smoothing.kernel, scale)
        polishing = precision < ROUGH and change < 0.01
        if polishing:
            loss: Loss = RankLoss(rows, kernel)
        else:
            loss = quickest_loss(rows, kernel, Grid.covering(points, scale))
        tol = above_rounding(max(precision, 0.01 * change) * scale, coef)
        if change >= 0.2:
            hessian = None if precision < ROUGH else _iid_hessian(points, kernel, len(coef))
        solution = solver(loss, coef, tol, scale, hessian)
        coef, hessian = solution.coef, solution.hessian
        points = residual_distribution(few, coef)
        change = abs(smoothing.scale(points) / scale - 1)
        if change <= 10 * precision and (polishing or precision >= ROUGH):
            break
    solution = solver(loss, coef, above_rounding(precision * scale, coef), scale, hessian)
    return solution.coef, scale, solution.converged


def _iid_hessian(points: Distribution, kernel: Kernel, width: int) -> Definite:
    """The Hessian if predictors are white and residuals independent of them: a free first guess."""
    return Definite(2 * (points.w @ points.densities(kernel)) * np.eye(width))


def narrow(
    loss_at: Callable[[Kernel], Loss],
    rows: Rows,
    coef: Array,
    kernel: Kernel,
    target: Kernel,
    scale: float,
    solver: Solver,
) -> Solution:
    """Follow the minimiser from ``kernel`` down to ``target``, whose bandwidth may be zero.

    For small bandwidths the minimiser is a linear function of the bandwidth. So each stage starts
    on the line through the last two, and following that line to zero gives the unsmoothed fit.
    """
    path: list[tuple[float, Array]] = []
    while True:
        h = kernel.bandwidth
        precision = 1e-7 if kernel == target else 1e-4
        tol = above_rounding(precision * min(h, scale), coef)
        solution = solver(loss_at(kernel), _extrapolate(path, h, coef), tol, max(scale, h))
        coef = solution.coef
        path.append((h, coef))
        if kernel == target:
            return solution
        # A bound on what smoothing adds to the loss: under h for each pair that is within h.
        gap = h * _share_of_near_ties(residual_distribution(rows, coef), h)
        if gap <= above_rounding(1e-8 * scale, 100 * coef):
            return replace(solution, coef=_extrapolate(path, target.bandwidth, coef))
        kernel = Kernel(kernel.name, max(h / NARROWING, target.bandwidth))


def _extrapolate(path: list[tuple[float, Array]], h: float, default: Array) -> Array:
    if len(path) < 2:
        return default
    (wide, far), (close, near) = path[-2:]
    # A penalty's exact zeros stay exact.
    return np.where(near == 0, 0.0, near + (near - far) * ((h - close) / (close - wide)))


def _share_of_near_ties(points: Distribution, h: float) -> float:
    """The weight of the pairs of different rows whose residuals lie within ``h``."""
    cumulative = np.cumsum(points.w)
    last = np.searchsorted(points.e, points.e + h, "right") - 1
    return float(2 * points.w @ (cumulative[last] - cumulative))
