"""A residual's score and density, as tables that blocks look up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.rows import Rows
from ..compiled import compiled
from ..distributions.distribution import Distribution
from ..distributions.sketch import Grid, Sketch, interpolate
from ..types import Array
from .bandwidths import Bandwidths

_MARGIN = 3  # in bandwidths: rows beyond the sketch's have other scores until about this far out


@dataclass(frozen=True)
class ScoreTables:
    """The score ``s`` and density ``d`` at consecutive nodes, from node ``first`` on."""

    first: int
    scores: Array
    densities: Array

    @staticmethod
    def of(sketch: Sketch, grid: Grid, bandwidths: Bandwidths) -> ScoreTables:
        numbers = grid.span(sketch.numbers, _MARGIN * bandwidths.length_scale)
        e, w = grid.nodes(numbers)[0], np.zeros(len(numbers))
        w[sketch.numbers - numbers[0]] = sketch.w / sketch.w.sum()
        order = np.argsort(e, kind="stable")
        points = Distribution(e[order], w[order])
        scores, densities = np.empty(len(e)), np.empty(len(e))
        scores[order] = points.scores(bandwidths.working)
        densities[order] = np.maximum(points.densities(bandwidths.curvature), 0)
        return ScoreTables(int(numbers[0]), scores, densities)

    def for_errors(self, cov_type: str) -> ScoreTables:
        """If errors are independent of the predictors, the scores factor out of the variance."""
        return replace(self, scores=np.ones_like(self.scores)) if cov_type == "iid" else self

    def row_weights(self, position: Array, rows: Rows) -> Array:
        """``w d`` and ``w² s²`` for rows at these positions, as two rows of one array."""
        weights = np.empty((2, len(rows)))
        _row_weights(position, rows.w, self.first, self.densities, self.scores**2, weights=weights)
        if rows.copies is not None:
            weights[1] /= rows.copies
        return weights

    def scores_at(self, position: Array) -> Array:
        return interpolate(self.scores, position - self.first)

    def densities_at(self, position: Array) -> Array:
        return interpolate(self.densities, position - self.first)


@compiled
def _row_weights(
    position: Array, w: Array, first: int, densities: Array, squares: Array, weights: Array
) -> None:
    last = len(squares) - 1
    for i in range(len(w)):
        place = min(max(position[i] - first, 0.0), float(last))
        k = np.uint64(min(int(place), last - 1))
        fraction, above = place - k, k + np.uint64(1)
        weights[0, i] = w[i] * ((1 - fraction) * densities[k] + fraction * densities[above])
        weights[1, i] = w[i] ** 2 * ((1 - fraction) * squares[k] + fraction * squares[above])
