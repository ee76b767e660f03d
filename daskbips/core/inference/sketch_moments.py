"""The full data's Hessian and gradient variance, from one pass and a sketch.

Both need a sum of ``x xᵀ`` over rows, weighted by a function of the row's residual. Blocks
read that function from tables made on the previous sketch; the rest comes from the nodes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.coding import Coding
from ..algebra.gram import Gram
from ..compiled import compiled
from ..ranks.bandwidths import Bandwidths
from ..ranks.partners import Partners
from ..ranks.residuals import Distribution
from ..ranks.sketch import Grid, Sketch
from ..types import Array
from .covariance import Moments, in_working, influence_sums

_MARGIN = 64  # nodes beyond the previous sketch's, for residuals that have moved since


@dataclass(frozen=True)
class ScoreTables:
    """The score ``s`` and density ``d`` at consecutive nodes, from node ``first`` on."""

    first: int
    scores: Array
    densities: Array

    @staticmethod
    def of(sketch: Sketch, grid: Grid, bandwidths: Bandwidths, cov_type: str) -> ScoreTables:
        numbers = grid.span(sketch.numbers, _MARGIN)
        if cov_type == "iid":  # the sums are then plain Gram matrices
            return ScoreTables(int(numbers[0]), np.ones(2), np.ones(2))
        e, w = grid.nodes(numbers)[0], np.zeros(len(numbers))
        w[sketch.numbers - numbers[0]] = sketch.w / sketch.w.sum()
        order = np.argsort(e, kind="stable")
        points = Distribution(e[order], w[order])
        scores, densities = np.empty(len(e)), np.empty(len(e))
        scores[order] = points.scores(bandwidths.working)
        densities[order] = np.maximum(points.densities(bandwidths.curvature), 0)
        return ScoreTables(int(numbers[0]), scores, densities)

    def row_weights(self, position: Array, w: Array) -> Array:
        """``w d`` and ``w² s²`` for rows at these positions, as two rows of one array."""
        return _row_weights(position, w, self.first, self.densities, self.scores**2)

    def at(self, numbers: Array) -> tuple[Array, Array]:
        slots = np.clip(numbers - self.first, 0, len(self.scores) - 1)
        return self.scores[slots], self.densities[slots]


@dataclass(frozen=True)
class ScoreSums:
    """``Σ w d x xᵀ`` and ``Σ w² s² x xᵀ``, and a sketch with the weights squared."""

    grams: list[Gram]
    squared: Sketch


def sketch_moments(
    sketch: Sketch,
    sums: ScoreSums,
    tables: ScoreTables,
    grid: Grid,
    coding: Coding,
    bandwidths: Bandwidths,
    cov_type: str,
) -> Moments:
    """The moments in working coordinates, with the tables' drift since they were made removed."""
    total, order, plain = sketch.w.sum(), sketch.order(grid), replace(coding, transform=None)
    residuals, squared = sketch.residuals(grid, plain), sums.squared.on(sketch.numbers)
    points, v, X = residuals.points, squared.w[order] / total**2, squared.residuals(grid, plain).X
    curvature, spread = plain.gram(sums.grams[0]) / total, plain.gram(sums.grams[1]) / total**2
    scores, signs = points.scores(bandwidths.working), np.sign(points.e - points.median())
    if cov_type == "iid":
        hessian = 2 * points.mean_density(bandwidths.curvature, 1 / v.sum()) * curvature
        cross = 2 * (points.w @ (scores * signs)) * (v @ X)
        meat = 4 * (points.w @ scores**2) * spread
        return in_working(coding, coding.transformed(hessian), meat, cross, v.sum())

    old_scores, old_densities = tables.at(sketch.numbers[order])
    partners = Partners.of(residuals, bandwidths.curvature)
    drift = _ratio(points.w @ points.densities(bandwidths.curvature), points.w @ old_densities)
    hessian = 2 * (drift * curvature - partners.cross_curvature(bandwidths.curvature))
    drift = _ratio(v @ scores**2, v @ old_scores**2)
    meat, cross = influence_sums(partners, bandwidths.working, X, v, drift * spread, signs)
    return in_working(coding, coding.transformed(hessian), meat, cross, v.sum())


def _ratio(new: Array | float, old: Array | float) -> float:
    return float(new / old) if old > 0 else 1.0


@compiled
def _row_weights(position: Array, w: Array, first: int, densities: Array, squares: Array) -> Array:
    weights = np.empty((2, len(w)))
    last = len(squares) - 1
    for i in range(len(w)):
        place = min(max(position[i] - first, 0.0), last)
        k = min(int(place), last - 1)
        fraction = place - k
        weights[0, i] = w[i] * ((1 - fraction) * densities[k] + fraction * densities[k + 1])
        weights[1, i] = w[i] ** 2 * ((1 - fraction) * squares[k] + fraction * squares[k + 1])
    return weights
