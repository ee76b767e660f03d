"""The minimum of the check loss on rows in memory, by the Frisch-Newton method.

That is Mehrotra's predictor and corrector on the dual program (Portnoy and Koenker, 1997). Each
row has a rank ``a`` between 0 and 1, with its score ``a - (1 - τ)``, and the negative and positive
parts ``z`` and ``v`` of its residual. At the minimum the scores balance, ``e = h (a - ½) + v - z``
for the bandwidth ``h``, and the gaps ``a z`` and ``(1 - a) v`` are zero. Each step shrinks the gaps
towards a target, and costs one Gram matrix.

With one target for both gaps, a quantile of 0.99 takes a hundred steps. So the targets lean towards
the ratio ``1 - τ : τ``, at which the path would begin at least squares, and it takes about thirty.
"""

from __future__ import annotations

import numpy as np

from ..algebra.definite import Definite, floored
from ..algebra.rows import Rows
from ..compiled import compiled
from ..losses.check import CheckLoss
from ..types import Array

EXACT = 1e-10
"""A tolerance that reaches the corner at which the minimum lies."""

_MOST_STEPS = 1000
_SHORT_OF_THE_EDGE = 0.99
_LEAN = 2 / 3
_FARTHEST = 1e100  # beyond it, only a response's side matters
_UNBOUNDED = 1e6  # times the largest residual
_ROWS_FOR_SCALE = 500


def regression_quantile(
    rows: Rows, loss: CheckLoss, start: Array, tol: float = EXACT, pull: Array | None = None
) -> tuple[Array, bool]:
    """The intercept and slopes that minimise ``Σ w ρ(e) - pullᵀ coef``, and whether they do.

    ``tol`` is the gap to stop at, relative to a typical residual. If the rows cannot balance the
    ``pull`` there is no minimum, and the result is far off in that direction.
    """
    X, w, y = rows.X, rows.w, rows.y - rows.X @ start[1:] - start[0]
    unit = _typical(y[y != 0]) or loss.bandwidth or 1.0
    with np.errstate(over="ignore"):
        y, h = np.clip(y / unit, -_FARTHEST, _FARTHEST), loss.bandwidth / unit
    e, coef, total = y, np.zeros(len(start)), w.sum()
    sides = np.array([1 - loss.quantile, loss.quantile])
    ratio, tail = 2 * sides**_LEAN / np.sum(sides**_LEAN), sides.min() ** (1 - _LEAN)
    gap = 2 * min(w @ np.abs(y) / total, 1e12) or 1.0
    point, change = _on_the_path(y, *gap * ratio), np.zeros((3, len(y)))
    farthest = np.inf if pull is None else _UNBOUNDED * (np.abs(y).max() + h + 1)
    imbalance = 1.0

    def direction(system: Definite, target: float) -> tuple[Array, float, float]:
        """With a ``target``, it corrects the last direction to second order."""
        targets = target * ratio
        rises = _rises_without_step(point, change, e, h, targets, slack)
        sums = X.bordered_total(w * (point[0] - sides[0] + rises))
        step = system.solve(sums if pull is None else sums + pull)
        moves = X @ step[1:]
        lengths = _changes(point, rises, slack, moves, step[0], targets, change=change)
        return step, *(lengths if h == 0 else (min(lengths),) * 2)

    for _ in range(_MOST_STEPS):
        slack = _slack(point, h)
        system = Definite(floored(X.bordered_gram(w * slack), 0.0))
        reachable = _gap(point, change, w, *direction(system, 0.0)[1:]) / total
        target = gap * np.clip(reachable / gap, 1e-3, 1.0) ** 3
        step, for_ranks, for_parts = direction(system, target)
        gap = _gap(point, change, w, for_ranks, for_parts) / total
        _advance(change, for_ranks, for_parts, point=point)
        coef = coef + for_parts * step
        e, imbalance = y - X @ coef[1:] - coef[0], imbalance * (1 - for_ranks)
        if not np.abs(coef).max() < farthest:
            break
        if imbalance < max(tol, 1e-6) and gap < max(tol * tail * _typical(e), 1e-15):
            return start + unit * coef * y.any(), True
    return start + unit * np.nan_to_num(coef, posinf=0, neginf=0), False


def _typical(e: Array) -> float:
    few = np.abs(e[:: len(e) // _ROWS_FOR_SCALE + 1])
    return float(np.partition(few, len(few) // 2)[len(few) // 2]) if len(e) else 0.0


def _on_the_path(e: Array, low: float, high: float) -> Array:
    """The rows ``a``, ``1 - a``, ``z`` and ``v`` that have these residuals and these two gaps."""
    root = np.hypot(e + low - high, 2 * np.sqrt(low * high))
    larger = (low + high + np.abs(e) + root) / 2
    # It is ``larger - |e|``, which would cancel.
    smaller = np.where(e > 0, low, high) / (1 - np.where(e > 0, high, low) / larger)
    z, v = np.where(e > 0, smaller, larger), np.where(e > 0, larger, smaller)
    return np.array([low / z, high / v, z, v])


@compiled
def _slack(point: Array, h: float) -> Array:
    """How far a row's rank follows its residual."""
    a, s, z, v = point[0], point[1], point[2], point[3]
    slack = np.empty(len(a))
    for i in range(len(a)):
        both = a[i] * s[i]
        slack[i] = both / (h * both + z[i] * s[i] + v[i] * a[i])
    return slack


@compiled
def _rises_without_step(
    point: Array, change: Array, e: Array, h: float, targets: Array, slack: Array
) -> Array:
    a, s, da, dz, dv = point[0], point[1], change[0], change[1], change[2]
    rises, low, high = np.empty(len(a)), targets[0], targets[1]
    for i in range(len(a)):
        excess = e[i] - h * (a[i] - 0.5)
        if low > 0:
            excess += (low - da[i] * dz[i]) / a[i] - (high + da[i] * dv[i]) / s[i]
        rises[i] = slack[i] * excess
    return rises


@compiled
def _changes(
    point: Array,
    rises: Array,
    slack: Array,
    moves: Array,
    intercept: float,
    targets: Array,
    change: Array,
) -> tuple[float, float]:
    """Fill in those of ``a``, ``z`` and ``v``. Return how far the ranks and the parts may go."""
    a, s, z, v = point[0], point[1], point[2], point[3]
    da, dz, dv = change[0], change[1], change[2]
    ranks = parts = _SHORT_OF_THE_EDGE
    for i in range(len(a)):
        low = targets[0] - da[i] * dz[i] if targets[0] > 0 else 0.0
        high = targets[1] + da[i] * dv[i] if targets[0] > 0 else 0.0
        rise, over_a, over_s = rises[i] - slack[i] * (moves[i] + intercept), 1 / a[i], 1 / s[i]
        da[i] = rise
        dz[i] = (low - z[i] * rise) * over_a - z[i]
        dv[i] = (high + v[i] * rise) * over_s - v[i]
        ranks = max(ranks, max(-rise * over_a, rise * over_s))
        if -dz[i] > parts * z[i] or -dv[i] > parts * v[i]:
            parts = max(-dz[i] / z[i], -dv[i] / v[i])
    return _SHORT_OF_THE_EDGE / ranks, _SHORT_OF_THE_EDGE / parts


@compiled
def _gap(point: Array, change: Array, w: Array, for_ranks: float, for_parts: float) -> float:
    """The weighted sum of the rows' mean gaps, after steps of these lengths."""
    a, s, z, v = point[0], point[1], point[2], point[3]
    da, dz, dv = change[0], change[1], change[2]
    total = 0.0
    for i in range(len(a)):
        low = (a[i] + for_ranks * da[i]) * (z[i] + for_parts * dz[i])
        total += w[i] * (low + (s[i] - for_ranks * da[i]) * (v[i] + for_parts * dv[i]))
    return total / 2


@compiled
def _advance(change: Array, for_ranks: float, for_parts: float, point: Array) -> None:
    for i in range(point.shape[1]):
        point[0, i] += for_ranks * change[0, i]
        point[1, i] -= for_ranks * change[0, i]
        point[2, i] += for_parts * change[1, i]
        point[3, i] += for_parts * change[2, i]
