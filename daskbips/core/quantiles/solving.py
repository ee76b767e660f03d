"""The minimum over many rows, at the cost of the few that lie nearest it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.forms import FittedErrors
from ..algebra.rows import Rows
from ..losses.check import CheckLoss
from ..losses.row_loss import MeanLoss
from ..solvers.newton import minimise
from ..types import Array
from .band import Band
from .interior_point import regression_quantile

_FEW_ROWS = 20_000
_NEWTON_STEPS = 2
_MARGIN = 1.5  # standard errors
_TOL = 1e-8  # of residuals that are themselves within a few standard errors


@dataclass(frozen=True)
class PulledLoss:
    """The loss of some rows, less ``pullᵀ coef``. ``guess`` stands in for its Hessian."""

    own: MeanLoss
    pull: Array
    guess: Array

    def gradient(self, coef: Array) -> Array:
        return self.own.gradient(coef) - self.pull

    def hessian(self, coef: Array) -> Array:
        return self.guess


def near_minimum(
    loss: PulledLoss, exact: CheckLoss, covariance: Array | None
) -> tuple[Array, bool]:
    """The minimum, and whether there is one. The rows hold residuals, and it is not far from zero.

    Newton's steps come within a standard error, by the ``covariance``. The rows that near are then
    solved exactly, again with any others that turn out to have changed sides.
    """
    rows, smooth, coef = loss.own.rows, loss.own.loss, np.zeros(len(loss.pull))
    if len(rows) < len(coef):
        return loss.pull, False
    if len(rows) <= _FEW_ROWS or covariance is None:
        return regression_quantile(_for_reuse(rows), exact, coef, _TOL, loss.pull)
    least = 1e-8 * loss.guess.diagonal().min()
    coef = minimise(loss, coef, 0.0, least, max_steps=_NEWTON_STEPS).coef
    e, is_near = loss.own.residuals(coef), np.zeros(len(rows), bool)
    margins = FittedErrors.of(_MARGIN**2 * covariance, rows.X.coding.transform)
    is_near[Band(margins, exact.bandwidth).members(rows.X, e)[0]] = True
    scores = smooth.scores(e)
    while True:
        if is_near.sum() < 2 * len(coef):
            is_near[:] = True
        pull = loss.pull + rows.X.bordered_total(rows.w * scores * ~is_near)
        found, exists = regression_quantile(_for_reuse(rows[is_near]), exact, coef, _TOL, pull)
        crossed = ~is_near & (smooth.scores(loss.own.residuals(found)) != scores)
        if not crossed.any():
            return found, exists
        is_near |= crossed


def _for_reuse(rows: Rows) -> Rows:
    return replace(rows, X=rows.X.for_reuse())
