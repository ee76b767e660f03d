"""The loss of all rows near a fit, from one round's band and sums."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.algebra.rows import Rows
from ...core.losses.row_loss import MeanLoss
from ...core.quantiles.solving import PulledLoss, near_minimum
from ...core.types import Array
from ...passes.band import BandSums
from .planning import BandPlan
from .settling import QuantileProblem

_DRAWS = 16


@dataclass(frozen=True)
class Banded:
    """All is per unit of the data's weight, and for changes of the round's coefficients."""

    posed: QuantileProblem
    sums: BandSums

    @cached_property
    def rows(self) -> Rows:
        """The band, in working coordinates. Its responses are its residuals."""
        rows, basis = self.sums.rows, self.posed.problem.basis
        w = rows.w / self.sums.chances / self._count
        return replace(rows, X=rows.X.about(basis.centre, basis.transform), w=w)

    @cached_property
    def scores(self) -> Array:
        return self.posed.scored.scores(self.rows.y)

    @cached_property
    def pull(self) -> Array:
        """``Σ w ρ' (1, x)`` over the rows that the band does not stand for."""
        sums, coding = self.sums, self.posed.problem.coding
        whole = coding.bordered_sums(sums.products, sums.scores) / self._count
        return whole - self.rows.X.bordered_total(self.rows.w * self.scores)

    @property
    def _count(self) -> int:
        return self.posed.problem.data.survey.count

    def minimum(self, plan: BandPlan) -> tuple[Array, bool]:
        """And whether there is one. If not, the way in which it lies."""
        loss = PulledLoss(MeanLoss(self.posed.scored, self.rows), self.pull, plan.hessian)
        covariance = None if plan.side else plan.windows.covariance(plan.hessian)
        return near_minimum(loss, self.posed.loss, covariance)

    def moved(self, change: Array) -> Moved:
        rows, plain = self.rows, replace(self.posed.loss, bandwidth=0.0)
        after = replace(rows, y=rows.X.residuals(rows.y, change[0], change[1:]))
        loss = self.sums.loss / self._count - self.pull @ change
        loss += rows.w @ (plain.values(after.y) - plain.values(rows.y))
        scores = self.posed.scored.scores(after.y)
        crossed = np.flatnonzero(scores != self.scores)
        own, chances = rows[crossed], self.sums.chances[crossed]
        new, old, meat = scores[crossed], self.scores[crossed], None
        if self.sums.meat is not None:
            meat = self.posed.problem.coding.bordered(self.sums.meat * self._count**-2.0)
            meat += own.X.bordered_gram(own.per_copy(own.w**2) * chances * (new**2 - old**2))
        squares = self.sums.squared_scores / self._count + own.w @ (new**2 - old**2)
        thinned = own.reweighted(own.w * np.sqrt(1 - chances) * (new - old))
        return Moved(after, float(loss), float(squares), meat, thinned)


@dataclass(frozen=True)
class Moved:
    """After a change: the band's ``rows``, and the means over all rows.

    The ``thinned`` rows changed their scores, and their weights are the noise that thinning adds.
    """

    rows: Rows
    loss: float
    squared_scores: float
    meat: Array | None
    thinned: Rows

    def gradient_errors(self, rng: np.random.Generator) -> Array:
        """Draws of them, one in each column."""
        X, noise = self.thinned.X, self.thinned.w
        signs = (rng.choice([-1, 1], len(noise)) for _ in range(_DRAWS))
        return np.column_stack([X.bordered_total(noise * own) for own in signs])
