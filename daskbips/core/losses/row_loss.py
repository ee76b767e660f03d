"""What a loss on single rows must say, and its mean over rows in memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..algebra.rows import Rows
from ..types import Array


class RowLoss(Protocol):
    """A ``ρ`` of a row's residual. It travels with every task."""

    @property
    def name(self) -> str:
        """As a saved model records it."""

    @property
    def is_quadratic(self) -> bool:
        """Whether ``ρ''`` is constant. The survey then has the Hessian, and the minimum."""

    def values(self, e: Array) -> Array:
        """``ρ(e)``."""

    def scores(self, e: Array) -> Array:
        """``ρ'(e)``."""

    def curvatures(self, e: Array) -> Array:
        """``ρ''(e)``."""


@dataclass(frozen=True)
class MeanLoss:
    """``Σ w ρ(y - coef[0] - x coef[1:])``, for weights that sum to one."""

    loss: RowLoss
    rows: Rows

    def residuals(self, coef: Array) -> Array:
        return self.rows.y - self.rows.X @ coef[1:] - coef[0]

    def gradient(self, coef: Array) -> Array:
        return -self.rows.X.bordered_total(self.rows.w * self.loss.scores(self.residuals(coef)))

    def hessian(self, coef: Array) -> Array:
        return self.rows.X.bordered_gram(self.rows.w * self.loss.curvatures(self.residuals(coef)))
