"""A penalised loss's minimum over many slopes, to a tolerance in its optimality conditions.

Newton's steps are dear there, so FISTA comes first (Beck and Teboulle, 2009), with the restarts of
O'Donoghue and Candès (2015). It crawls on collinear columns, and Newton's method then finishes.
"""

from __future__ import annotations

import numpy as np

from ..algebra.definite import Definite, floored
from ..types import Array, Loss
from .newton import line_search
from .penalties import Penalty

_FEW = 200  # slopes, for which one of Newton's steps costs only some gradients
_LEAST_CURVATURE = 1e-10  # of the usual; that of a spectrum's last components is hardly more
_MOST_STEPS = 200


def penalised_minimum(
    loss: Loss, penalty: Penalty, start: Array, tol: float, length_scale: float
) -> tuple[Array, bool]:
    """And whether it was reached. Each step takes the lasso that majorises the penalty there."""
    loss = penalty.with_ridge(loss, length_scale)
    coef, gradient = start, loss.gradient(start)
    if len(start) > _FEW:
        coef, gradient = _accelerated(loss, penalty, coef, gradient, tol, length_scale)
    hessian, last, ridge = None, np.inf, _LEAST_CURVATURE / length_scale
    for _ in range(_MOST_STEPS):
        lasso = penalty.lasso_at(coef, length_scale)
        if (gap := lasso.gap(coef, gradient)) <= tol:
            return coef, True
        if hessian is None or gap > last / 3:
            hessian = Definite(floored(loss.hessian(coef) + 2 * ridge * np.eye(len(coef)), ridge))
        direction = lasso.direction(coef, gradient, hessian)
        length, gradient = line_search(loss, lasso, coef, gradient, direction)
        moved = coef + length * direction
        if np.array_equal(moved, coef) and last == 0:  # the minimum, as far as rounding shows
            return coef, True
        coef, last = moved, gap * (length == 1)
    return coef, False


def _accelerated(
    loss: Loss, penalty: Penalty, coef: Array, gradient: Array, tol: float, length_scale: float
) -> tuple[Array, Array]:
    """The last point and its gradient, after steps that cost about as much as a few of Newton's."""
    point, ahead = coef, gradient
    curvature, momentum = 1 / length_scale, 1.0
    for _ in range(len(coef) // 4):
        lasso = penalty.lasso_at(coef, length_scale)
        if lasso.gap(coef, gradient) <= tol:
            break
        free = curvature * point - ahead
        new = np.sign(free) * np.maximum(np.abs(free) - lasso.weights, 0) / curvature
        at_new, step = loss.gradient(new), new - point
        if (met := (at_new - ahead) @ step) > curvature * (step @ step) > 0:
            curvature = min(1.2 * met / (step @ step), 4 * curvature)
            point, ahead, momentum = coef, gradient, 1.0
            continue
        earlier = 1.0 if step @ (new - coef) < 0 else momentum
        momentum = (1 + np.sqrt(1 + 4 * earlier**2)) / 2
        share = (earlier - 1) / momentum
        # The gradient ahead is extrapolated too, which spares every second evaluation.
        point, ahead = new + share * (new - coef), at_new + share * (at_new - gradient)
        coef, gradient = new, at_new
    return coef, gradient
