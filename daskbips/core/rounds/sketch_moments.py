"""The full data's Hessian and gradient variance, from one pass, its sketch and the subsample.

Both need a sum of ``x xᵀ`` over rows, weighted by a function of the row's residual. Blocks read
that function from tables that were made before the pass, and so are slightly wrong. The subsample
is a control variate for that: its sum under the same tables is subtracted, and its sum under the
right function, at any coefficients nearby, is added. The rest comes from the sketch's nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.gram import Gram
from ..algebra.rows import Rows
from ..distributions.distribution import SortedResiduals
from ..distributions.sketch import Grid, Sketch
from ..ranks.bandwidths import Bandwidths
from ..ranks.moments import RankMoments, in_working, influence_sums
from ..ranks.partners import Partners
from ..ranks.score_tables import ScoreTables
from ..types import Array


@dataclass(frozen=True)
class Control:
    """The subsample as a control variate: working ``rows``, weighted by ``w / π``."""

    rows: Rows
    probabilities: Array
    grid: Grid

    def position(self, coef: Array) -> Array:
        return self.grid.locate(self.rows.X.residuals(self.rows.y, 0.0, coef))

    def grams(self, tables: ScoreTables, coef: Array, count: int = 2) -> list[Gram]:
        """Its estimates of the first ``count`` of the data's two Gram matrices."""
        weights = tables.row_weights(self.position(coef), self.rows)
        weights[1] *= self.probabilities
        return self.rows.X.stored_grams(weights[:count])


@dataclass(frozen=True)
class Excess:
    """The data's two Gram matrices less the subsample's, under the same tables."""

    grams: list[Gram]
    tables: ScoreTables
    coef: Array

    @staticmethod
    def of(grams: list[Gram], control: Control, tables: ScoreTables, coef: Array) -> Excess:
        own = control.grams(tables, coef)
        return Excess([a + b * -1.0 for a, b in zip(grams, own, strict=True)], tables, coef)


@dataclass(frozen=True)
class SketchMoments:
    """A round's ``sketch``, the same with the weights ``squared``, and what the Grams add."""

    sketch: Sketch
    squared: Sketch
    excess: Excess
    control: Control

    def hessian(self, coef: Array, bandwidths: Bandwidths) -> Array:
        return self.hessian_and_gap(coef, bandwidths)[0]

    def hessian_and_gap(self, coef: Array, bandwidths: Bandwidths) -> tuple[Array, Array]:
        """The Hessian; and, untransformed, all of it but the sum over the subsample's rows."""
        tables = ScoreTables.of(self.sketch, self.control.grid, bandwidths)
        grams = self.control.grams(tables, coef, 1)
        cross = Partners.of(self._nodes, bandwidths.curvature).cross_curvature(bandwidths.curvature)
        excess = self._nodes.X.coding.gram(self.excess.grams[0] * (1 / self.sketch.w.sum()))
        return self._hessian(grams, cross), 2 * (excess - cross)

    def moments(self, coef: Array, bandwidths: Bandwidths, cov_type: str) -> RankMoments:
        grid, coding, points = self.control.grid, self.control.rows.X.coding, self._nodes.points
        tables = ScoreTables.of(self.sketch, grid, bandwidths).for_errors(cov_type)
        grams = self.control.grams(tables, coef)
        squared = self.squared.on(self.sketch.numbers)
        v = squared.w[squared.order(grid)] / self.sketch.w.sum() ** 2
        X = self._nodes.X
        if self.squared is not self.sketch:
            X = squared.residuals(grid, coding).X.untransformed()
        signs, spread = np.sign(points.e - points.median()), self._gram(1, grams)
        if cov_type == "iid":  # in working coordinates the predictors' covariance is the identity
            scores = points.scores(bandwidths.working)
            hessian = 2 * points.mean_density(bandwidths.curvature, 1 / v.sum()) * np.eye(len(coef))
            meat = 4 * (points.w @ scores**2) * spread
            cross = 2 * (points.w @ (scores * signs)) * (v @ X)
        else:
            partners = Partners.of(self._nodes, bandwidths.curvature)
            hessian = self._hessian(grams, partners.cross_curvature(bandwidths.curvature))
            meat, cross = influence_sums(partners, bandwidths.working, X, v, spread, signs)
        return in_working(coding, hessian, meat, cross, v.sum())

    @cached_property
    def _nodes(self) -> SortedResiduals:
        return self.sketch.residuals(self.control.grid, self.control.rows.X.coding).untransformed()

    def _gram(self, k: int, grams: list[Gram]) -> Array:
        total = (self.excess.grams[k] + grams[k]) * self.sketch.w.sum() ** -(k + 1)
        return self._nodes.X.coding.gram(total)

    def _hessian(self, grams: list[Gram], cross: Array) -> Array:
        return self.control.rows.X.coding.transformed(2 * (self._gram(0, grams) - cross))
