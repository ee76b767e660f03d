"""A penalised rank fit to rows in memory from a warm start, and its loss on other rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algebra.rows import Rows
from ..distributions.distribution import Distribution, residual_distribution
from ..distributions.kernels import Kernel
from ..distributions.pair_sums import loss_sums
from ..distributions.sketch import Grid
from ..solvers.accelerated import penalised_minimum
from ..solvers.penalties import Penalty
from .bandwidths import Smoothing
from .binned_loss import quickest_loss
from .rank_loss import RankLoss
from .solving import RankSolution, narrow

_SETTLED = 1e-3  # the least change of the scale that is worth another fit
_FAR = 10  # scales of the response


def fit_from(
    start: RankSolution,
    rows: Rows,
    smoothing: Smoothing,
    penalty: Penalty,
    tol: float,
    least_scale: float,
) -> RankSolution:
    """The minimum under the working kernel of its own residuals' scale, or of ``least_scale``.

    ``tol`` is for the gradient. The scale settles by secant steps, as plain ones are slow when the
    slopes are many.
    """
    coef, scale, size = start.coef, max(start.bandwidths.scale, least_scale), rows.effective_size
    if not len(coef):
        return replace(start, converged=True)
    settled = float(np.clip(tol / (penalty.threshold or 1e-3), _SETTLED, 0.03))
    points, change, last = residual_distribution(rows.thinned(), coef), 1.0, None
    for _ in range(50):
        bandwidths = smoothing.at(scale, size)
        loss = quickest_loss(rows, bandwidths.working, Grid.covering(points, scale))
        rough = max(tol, 0.02 * min(abs(change), 1) * min(penalty.alpha, 0.1))
        coef, _ = penalised_minimum(loss, penalty, coef, rough, bandwidths.length_scale)
        points = residual_distribution(rows, coef)
        change = float(np.log(max(smoothing.scale(points), least_scale) / scale))
        if abs(change) <= settled:
            break
        gain = 1.0 if last is None or last[0] == change else last[1] / (last[0] - change)
        step = change * float(np.clip(gain, 0.3, 4)) if gain > 0 else change
        moved = max(scale * np.exp(step), least_scale)
        last, scale = (change, float(np.log(moved / scale))), moved
    coef, converged = penalised_minimum(loss, penalty, coef, tol, bandwidths.length_scale)
    return RankSolution(coef, bandwidths, converged)


def unsmoothed(solution: RankSolution, rows: Rows, penalty: Penalty) -> RankSolution:
    """On to a target kernel that is narrower than the working one."""
    own = solution.bandwidths
    if not (own.narrow and len(solution.coef)):
        return solution

    def loss_at(kernel: Kernel) -> RankLoss:
        return RankLoss(rows, kernel)

    found = narrow(loss_at, rows, solution.coef, own.working, own.target, own.scale, penalty)
    return RankSolution(found.coef, own, found.converged)


def capped_loss(points: Distribution, kernel: Kernel, spread: float, size: float) -> float:
    """The mean loss over pairs of ``size`` different rows, with far residuals pulled in.

    So no row can decide it, be it wild in the response or in a predictor.
    """
    far = _FAR * max(spread, kernel.bandwidth)
    near = np.clip(points.e - points.median(), -far, far)
    with_itself = loss_sums(np.zeros(1), np.ones(1), kernel)[0] / size
    return float(points.w @ loss_sums(near, points.w, kernel) - with_itself) / max(
        1 - 1 / size, 1e-9
    )
