"""What the subsample settles: the start, the rounding step, and the bandwidth to begin with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from ...core.algebra.rows import Rows
from ...core.distributions.distribution import Distribution
from ...core.losses.candidate import Candidate
from ...core.losses.check import CheckLoss
from ...core.quantiles.densities import Windows, usual_density
from ...core.quantiles.heaps import edges_of, may_heap
from ...core.quantiles.interior_point import EXACT, regression_quantile
from ...core.quantiles.rounding import rounding_step
from ...core.types import Array
from ...fitting.preparing.data_checks import check_spread
from ...fitting.preparing.problem import Problem
from ..single_rows.conditioning import fitted_magnitude

_ROWS_BEYOND = 15  # for each coefficient; with fewer, a subsample cannot place a quantile
_SMALL_BAND = 100_000  # rows; beside more, the subsample is large enough
_ROUGH = 0.3  # over the root of the rows, as a standard error is


@dataclass(frozen=True)
class QuantileProblem:
    """The ``loss`` on a ``problem``, and the ``step`` to which its response is rounded.

    A residual within the ``resolution`` lies on the fit. ``is_auto`` is about the bandwidth.
    """

    problem: Problem
    loss: CheckLoss
    step: float
    resolution: float
    is_auto: bool

    @property
    def scored(self) -> CheckLoss:
        """The loss whose scores are summed. A row on the fit gets the middle of its range."""
        return replace(self.loss, bandwidth=max(self.loss.bandwidth, 2 * self.resolution))

    @cached_property
    def design_meat(self) -> Array:
        """The covariance of the data's gradient if all scores had a variance of one."""
        problem = self.problem
        if not problem.data.blocks.weighted:  # the working predictors are white
            return np.eye(problem.data.width + 1) / problem.count
        return problem.rows.X.bordered_gram(problem.weights * problem.shares)

    @cached_property
    def edges(self) -> Array:
        return edges_of(self.problem.subsample.y, self.problem.rows.w)

    @cached_property
    def may_heap(self) -> bool:
        rows = self.problem.subsample.rows
        return may_heap(rows.reweighted(self.problem.rows.w * ~np.isin(rows.y, self.edges)))

    def with_bandwidth(self, bandwidth: float) -> QuantileProblem:
        return replace(self, loss=replace(self.loss, bandwidth=bandwidth))

    def candidate(self, coef: Array) -> Candidate:
        return Candidate.at(self.scored, self.problem.basis, coef)

    def residuals(self, coef: Array) -> Rows:
        """The subsample, with them as its responses."""
        rows = self.problem.rows
        return replace(rows, y=rows.y - rows.X @ coef[1:] - coef[0])

    def windows(
        self, residuals: Rows, quantile: float, design_meat: Array, band: Rows | None = None
    ) -> Windows:
        """From the subsample's ``residuals``; or, so that the draw leaves no trace, a ``band``'s.

        Without smoothing they still span the step, or they would hold one value or none.
        """
        width = max(self.loss.bandwidth, self.step)

        def usual(rows: Rows, size: float) -> float | None:
            spread = replace(rows, y=np.maximum(np.abs(rows.y), width / 2))
            return usual_density(spread, quantile, size, self.resolution)

        density = usual(band, self.problem.size) if band and len(band) < _SMALL_BAND else None
        density = density or usual(residuals, residuals.effective_size)
        meat = quantile * (1 - quantile) * design_meat
        return Windows(quantile, meat, density or 1 / self.typical(residuals), width)

    def typical(self, residuals: Rows) -> float:
        """The mean size of those off the fit."""
        w = residuals.w * (np.abs(residuals.y) > self.resolution)
        return float(np.average(np.abs(residuals.y), weights=w)) if w.any() else self.resolution


@dataclass(frozen=True)
class Start:
    """The subsample's fit to a ``quantile``: the loss's, or the nearest that it has rows for."""

    coef: Array
    quantile: float
    converged: bool


def settled(
    problem: Problem, quantile: float, bandwidth: float | Literal["auto"]
) -> tuple[QuantileProblem, Start]:
    """If the subsample is all of the data, the start is the exact fit."""
    rows, is_all = problem.rows, problem.subsample.is_everything
    least = 0.0 if is_all else min(_ROWS_BEYOND * (problem.data.width + 1) / len(rows), 0.5)
    own = float(np.clip(quantile, least, 1 - least))
    tol = EXACT if is_all else _ROUGH / np.sqrt(len(rows))
    given = 0.0 if bandwidth == "auto" else float(bandwidth)
    spread = _typical_size(rows.y, rows.w) or abs(problem.basis.y_centre) or 1.0
    check_spread(spread)
    coef, converged = regression_quantile(
        rows, CheckLoss(own, given), np.zeros(problem.data.width + 1), tol
    )
    e = rows.y - rows.X @ coef[1:] - coef[0]
    rounding = 1e-13 * (spread + fitted_magnitude(problem, coef))
    resolution = rounding + 1e-7 * _typical_size(np.where(np.abs(e) > 1e-7 * spread, e, 0), rows.w)
    step = rounding_step(replace(rows, y=problem.subsample.y), e, own)
    step = step if step > 100 * resolution else 0.0
    loss = CheckLoss(quantile, step if bandwidth == "auto" else given)
    if is_all and loss.bandwidth != given:
        coef, converged = regression_quantile(rows, loss, coef)
    posed = QuantileProblem(problem, loss, step, resolution, bandwidth == "auto")
    return posed, Start(coef, own, converged)


def _typical_size(values: Array, w: Array) -> float:
    """The median of those that are not zero."""
    few = np.flatnonzero(values)
    few = few[:: len(few) // 20_000 + 1]
    return Distribution.of(np.abs(values[few]), w[few]).median() if len(few) else 0.0
