"""Minimising a series' loss: a few plain steps as a rule, and the estimator's way if those fail."""

import numpy as np

from ..compiled import inlined, jitable
from ..ranks.solving import NARROWING
from ..solvers.newton import above_rounding, least_curvature
from ..types import Array
from .derivatives import descent_at, factorise, hessian_and_influence, solve, sorted_predictors
from .ranking import Ranked, rank
from .rows import Series
from .smoothing import Smoothing, scale_at
from .windows import Windows

_TOLERANCE = 6e-3  # the last step, in standard errors; it leaves about a sixth of that
_CLIPPED = 4  # times the response's spread


@inlined
def fit_quickly(
    series: Series, smoothing: Smoothing, ranked: Ranked, windows: Windows, coef: Array
) -> bool:
    """Full steps from least squares on a clipped response, each at the scale that it finds.

    Their Hessian pairs a row only with itself, as other pairs nearly cancel. Returns whether
    they shrank steadily to nothing; the residuals, scores and windows are then those before the
    last step.
    """
    (p, n), z, order, w = series.z.shape, series.z, ranked.order, ranked.w
    limit, step, hessian = _CLIPPED * smoothing.spread, np.empty(p), np.empty((p, p))
    for j in range(p):
        total = 0.0
        for i in range(n):
            total += series.w[i] * z[j, i] * min(max(series.y[i], -limit), limit)
        coef[j] = total
    before = np.inf
    for attempt in range(25):
        rank(series, coef, ranked, attempt > 0)
        h = scale_at(ranked, smoothing)
        descent_at(series, ranked, h, windows, step)
        own, noise = windows.shape.peak / h, 0.0
        for j in range(p):
            for k in range(j + 1):
                total = 0.0
                for i in range(n):
                    bend = w[i] * (ranked.densities[i] - own * w[i])
                    total += bend * z[j, order[i]] * z[k, order[i]]
                hessian[j, k] = 2 * total
        for i in range(n):
            noise += (w[i] * ranked.scores[i]) ** 2
        factorise(hessian, least_curvature(h))
        solve(hessian, step)
        size = 0.0
        for j in range(p):
            size += (step[j] / h) ** 2
            coef[j] += step[j]
        if size <= _TOLERANCE**2 * noise:
            return True
        if not size < min(0.64 * before, 25.0):
            return False
        before = size
    return False


@inlined
def fit_carefully(
    series: Series, smoothing: Smoothing, ranked: Ranked, windows: Windows, coef: Array
) -> bool:
    """From zero, minimise at one scale, and then measure the scale again."""
    coef.fill(0.0)
    rank(series, coef, ranked, np.False_)
    scale, change, converged = scale_at(ranked, smoothing), 1.0, False
    for _ in range(100):
        tol = above_rounding(max(1e-7, 0.01 * change) * scale, coef)
        converged = minimise(series, ranked, windows, coef, scale, tol, scale)
        before, scale = scale, scale_at(ranked, smoothing)
        was_exact, change = change < 1e-3, abs(scale / before - 1)
        if change <= 1e-6 and was_exact:
            break
    return converged


@inlined
def narrow(
    series: Series, ranked: Ranked, windows: Windows, coef: Array, target: float, scale: float
) -> bool:
    """Follow the minimiser to the ``target`` bandwidth, as `solvers.rank_fit.narrow` does."""
    h, wider, last, converged = max(scale / NARROWING, target), np.inf, coef.copy(), False
    for _ in range(100):
        tol = above_rounding((1e-7 if h == target else 1e-4) * min(h, scale), coef)
        converged = minimise(series, ranked, windows, coef, h, tol, max(scale, h))
        if h == target:
            break
        near = 0.0
        for i in range(len(ranked.e)):
            near += ranked.w[i] * (ranked.cumulative[windows.stops[i] - 1] - ranked.cumulative[i])
        is_last = 2 * h * near <= 100 * above_rounding(1e-10 * scale, coef)
        closer = target if is_last else max(h / NARROWING, target)
        for j in range(len(coef)):  # along the line through the last two minimisers
            coef[j], last[j] = coef[j] + (coef[j] - last[j]) * (closer - h) / (h - wider), coef[j]
        wider, h = h, closer
        if is_last:
            rank(series, coef, ranked, np.True_)
            break
    return converged


@jitable
def minimise(
    series: Series,
    ranked: Ranked,
    windows: Windows,
    coef: Array,
    h: float,
    tol: float,
    length_scale: float,
) -> bool:
    """Damped Newton steps, as in `solvers.newton`. Leaves the residuals ranked at ``coef``."""
    p, ridge = len(coef), least_curvature(length_scale)
    descent, direction, start = np.empty(p), np.zeros(p), coef.copy()
    low, high, length, fall = 0.0, np.inf, 1.0, 0.0
    is_done = False
    for _ in range(2000):
        is_stuck = fall > 0
        for j in range(p):
            coef[j] = start[j] + length * direction[j]
            is_stuck = is_stuck and coef[j] == start[j]
        rank(series, coef, ranked, np.True_)
        is_quick = descent_at(series, ranked, h, windows, descent)
        if is_done or is_stuck:
            return True
        # A length will do if the slope along the step has nearly levelled out there.
        left = _dot(descent, direction) / fall if fall else 0.0
        if not (-0.1 <= left <= 0.4 or high - low < 1e-6 * length):
            low, high = (length, high) if left > 0 else (low, length)
            length = 4 * low if high == np.inf else (low + high) / 2 if low else high / 4
            continue
        z = sorted_predictors(series, ranked)
        hessian = hessian_and_influence(z, ranked, h, windows, is_quick)[0]
        for j in range(p):
            direction[j], start[j] = descent[j], coef[j]
        factorise(hessian, ridge)
        solve(hessian, direction)
        low, high, length, fall = 0.0, np.inf, 1.0, _dot(descent, direction)
        is_done = _dot(direction / tol, direction / tol) <= 1 or fall <= 1e-28 / ridge
    return False


@jitable
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total
