"""From a start to the nearest minimum of the bisquare loss, which has many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.definite import Definite, floored, is_above
from ..algebra.rows import Rows
from ..losses.bisquare import BisquareLoss
from ..types import Array
from .scale import MScale

_MOST_STEPS = 500
_NEAR = 0.05  # of the cutoff, for the move of a fitted value
_MIXES = (0.0, 0.05, 0.2, 0.5)


@dataclass(frozen=True)
class Descent:
    """The intercept and slopes, their ``residuals``, and the ``scale`` of the loss."""

    coef: Array
    residuals: Array
    scale: float
    converged: bool


def s_estimate(rows: Rows, start: Array, scale: MScale, tol: float) -> Descent:
    """A step that lowers the loss lowers the scale too (Salibián-Barrera and Yohai, 2006).

    It ends when the fitted values move by under ``tol`` scales, in root mean square.
    """
    coef, e = start, _residuals(rows, start)
    now = scale(e, rows.w, float(np.median(np.abs(e[:: len(e) // 500 + 1]))))
    for _ in range(_MOST_STEPS):
        coef, e, size = _step(rows, scale.loss(now), coef, e)
        now = scale(e, rows.w, now)
        if size <= max(tol * now, 1e-3 * scale.least):
            if (step := _to_nearest_row(rows, scale.loss(now), e)) is None:
                return Descent(coef, e, now, True)
            coef, e = coef + step, _residuals(rows, coef + step)
    return Descent(coef, e, now, False)


def m_estimate(rows: Rows, start: Descent, cutoff: float, tol: float, least: float) -> Descent:
    """With the start's scale held fixed, and the ``cutoff`` in such scales (Yohai, 1987)."""
    loss, coef, e = BisquareLoss(cutoff * start.scale), start.coef, start.residuals
    for _ in range(_MOST_STEPS):
        coef, e, size = _step(rows, loss, coef, e)
        if size <= max(tol * start.scale, 1e-3 * least):
            return Descent(coef, e, start.scale, True)
    return Descent(coef, e, start.scale, False)


def safe_hessian(hessian: Array, reweighted: Array) -> Definite:
    """Where it is not clearly positive, mixed with that of ``reweighted`` least squares."""
    for mix in _MIXES:
        if is_above((mixed := hessian + mix * (reweighted - hessian)) - 0.02 * reweighted, 0.0):
            return Definite(floored(mixed, 0.0))
    return Definite(floored(reweighted, 1e-300))


def _step(rows: Rows, loss: BisquareLoss, coef: Array, e: Array) -> tuple[Array, Array, float]:
    """Reweighted least squares never goes uphill. Once it is near, Newton's step is quicker."""
    X, weights = rows.X, rows.w * loss.weights(e)
    reweighted, pull = X.bordered_gram(weights), X.bordered_total(weights * e)
    step = Definite(floored(reweighted, 1e-300)).solve(pull)
    moved = _residuals(rows, coef + step)
    if np.abs(moved - e)[weights > 0].max(initial=0) < _NEAR * loss.cutoff:
        newton = safe_hessian(X.bordered_gram(rows.w * loss.curvatures(e)), reweighted).solve(pull)
        further = _residuals(rows, coef + newton)
        if rows.w @ (loss.values(further) - loss.values(moved)) <= 1e-15 * loss.greatest:
            step, moved = newton, further
    return coef + step, moved, float(np.sqrt(max(step @ reweighted @ step, 0.0)))


def _to_nearest_row(rows: Rows, loss: BisquareLoss, e: Array) -> Array | None:
    """In a direction that no row with weight determines, the loss is flat until it fits one."""
    gram = rows.X.bordered_gram(rows.w * (np.abs(e) < loss.cutoff))
    if is_above(gram, least := 1e-13 * np.trace(gram)):
        return None
    values, vectors = np.linalg.eigh(gram)
    for direction in vectors.T[values <= least]:
        moves = rows.X @ direction[1:] + direction[0]
        able = (rows.w * moves**2 > 1e4 * least) & (np.abs(e) >= loss.cutoff) & (np.abs(e) < 1e100)
        if able.any():
            lengths = e[able] / moves[able]
            return direction * lengths[np.abs(lengths).argmin()]
    return None


def _residuals(rows: Rows, coef: Array) -> Array:
    return rows.X.residuals(rows.y, coef[0], coef[1:])
