"""Each row's influence on the median and the slopes, in a form that blocks can sum by cluster.

The slopes' is ``2 (s x - m)``, and ``m`` is dense even where ``x`` is sparse. But ``m`` is a smooth
function of the score ``s``, so a small table holds it, and for sparse columns a few combinations of
that table's columns do. A block sums such *features*, and the coordinator maps them to influences.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.coding import Coding
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import compiled
from ..distributions.sketch import Binning, Sketch
from ..inference.cluster_sums import Grouping
from ..lanes import fetch
from ..types import Array
from .bandwidths import Bandwidths
from .partners import Partners
from .score_tables import ScoreTables
from .ties import Ties

_STEPS = 512
_COMBINATIONS = 12
_AHEAD = 12  # rows; a cluster's sums are seldom in cache
BY_ROW = 4
"""The first features: one, the score, the residual's sign, and the influence on the bandwidth."""


@dataclass(frozen=True)
class Ranking:
    """How rows are ranked at a fit's end. ``deviations`` are the predictors' standard ones."""

    binning: Binning
    bandwidths: Bandwidths
    median: float
    ties: Ties
    deviations: Array


@dataclass(frozen=True)
class RankInfluence:
    """``table`` has the features that come of ``m``, at even steps from score to score ``ends``.

    Dense columns are multiplied by their ``units``, which keeps their features near one.
    """

    ranking: Ranking
    scores: ScoreTables
    ends: tuple[float, float]
    table: Array
    units: Array

    needs_whole_blocks = False

    @staticmethod
    def of(ranking: Ranking, sketch: Sketch, coding: Coding) -> tuple[RankInfluence, Array]:
        """The influence among the sketched rows, and the map from its features.

        ``coding`` makes working predictors. The map's columns are the weight, twice the score,
        the sign, and the influences on the logarithm of the bandwidth and on each working slope.
        """
        grid, kernel, transform = ranking.binning.grid, ranking.bandwidths.working, coding.transform
        assert transform is not None
        nodes = sketch.residuals(grid, coding).untransformed()
        partners = Partners.of(nodes, ranking.bandwidths.curvature)
        own = np.maximum.accumulate(partners.points.scores(kernel))
        scores = ScoreTables.of(sketch, grid, ranking.bandwidths)
        taken = scores.scores[sketch.numbers - scores.first]
        ends = float(taken.min()), float(taken.max())
        places = np.interp(np.linspace(*ends, _STEPS), own, np.arange(len(own)))
        m, fraction = partners.slopes(kernel), (places % 1)[:, None]
        m = (1 - fraction) * m[places.astype(int)] + fraction * m[np.ceil(places).astype(int)]
        layout = coding.layout
        dense = np.arange(len(transform)) if layout is None else layout.dense
        units = 1 / (ranking.deviations[dense] * (ends[1] - ends[0] or 1.0))
        table, rows = -m[:, dense] * units, transform[dense] / units[:, None]
        if layout is not None:
            m[:, dense] = 0.0
            left, singular, right = np.linalg.svd(m @ transform, full_matrices=False)
            kept = min(_COMBINATIONS, len(transform) - len(dense))
            table = np.column_stack([table, -left[:, :kept]])
            combinations = (singular[:, None] * right)[:kept]
            rows = np.vstack([rows, combinations, layout.table @ transform])
        mapping = np.zeros((BY_ROW + len(rows), BY_ROW + len(transform)))
        mapping[:BY_ROW, :BY_ROW], mapping[BY_ROW:, BY_ROW:] = np.eye(BY_ROW), 2 * rows
        mapping[1, 1] = 2.0
        if layout is not None:  # the score centres the sparse columns
            mapping[1, BY_ROW:] = -2 * np.asarray(coding.offset) @ transform
        return RankInfluence(ranking, scores, ends, table, units), mapping

    @property
    def width(self) -> int:
        """How many of the features are dense."""
        return BY_ROW + self.table.shape[1]

    def cells_per_row(self, X: Matrix) -> float:
        return self.width + 2 * (X.cells_per_row - X.dense.shape[1])

    def sums(self, rows: Rows, groupings: Sequence[Grouping]) -> list[Matrix]:
        ranking, (low, high) = self.ranking, self.ends
        binning, scale = ranking.binning, ranking.bandwidths.scale
        X = rows.X.about(binning.centre)
        e = X.residuals(rows.y, binning.y_centre, binning.slopes)
        scores = self.scores.scores_at(binning.grid.locate(e))
        on_bandwidth = np.empty(0)
        if ranking.ties.each:
            on_bandwidth = ranking.ties.influence(rows.y - binning.y_centre, scale)
        columns, by_row = (X.dense, X.shift, self.units), (rows.w, e, scores, on_bandwidth)
        # Residuals that equal the median but for rounding have no sign.
        constants = ranking.median, 1e6 / scale, low, (_STEPS - 1) / (high - low or 1)
        results = []
        for grouping in groupings:
            sums = grouping.zeros(self.width)
            _add_features(grouping.codes, *columns, *by_row, self.table, *constants, sums=sums)
            entries = None if X.entries is None else grouping.sums(X.entries, rows.w * scores)
            results.append(Matrix(sums, entries))
        return results


@dataclass(frozen=True)
class InfluenceWithinBlocks:
    """For pairs within blocks. Each block has its own features, so it maps them itself."""

    ranking: Ranking
    transform: Array

    needs_whole_blocks = True

    def cells_per_row(self, X: Matrix) -> float:
        return BY_ROW + X.shape[1]

    def sums(self, rows: Rows, groupings: Sequence[Grouping]) -> list[Matrix]:
        binning = self.ranking.binning
        coding = rows.X.about(binning.centre, self.transform).coding
        influence, mapping = RankInfluence.of(self.ranking, binning.sketch(rows), coding)
        others = 1 - 1 / rows.effective_size
        mapping[:, -rows.X.shape[1] :] *= 1 / others if others > 1e-12 else 0.0
        results = []
        for own in influence.sums(rows, groupings):
            mapped = own.dense @ mapping[: influence.width]
            if own.entries is not None:
                mapped += own.entries @ mapping[influence.width :]
            results.append(Matrix(mapped))
        return results


@compiled
def _add_features(
    codes: Array,
    X: Array,
    shift: Array,
    units: Array,
    w: Array,
    e: Array,
    scores: Array,
    on_bandwidth: Array,
    table: Array,
    median: float,
    sharpness: float,
    least_score: float,
    steps_per_score: float,
    sums: Array,
) -> None:
    for i in range(len(w)):
        fetch(sums, codes[min(i + _AHEAD, len(w) - 1)], 1)
        k, weight, weighted = np.uint32(codes[i]), w[i], w[i] * scores[i]
        step = int((scores[i] - least_score) * steps_per_score + 0.5)
        place = np.uint64(min(max(step, 0), len(table) - 1))
        sums[k, 0] += weight
        sums[k, 1] += weighted
        sums[k, 2] += weight * min(max((e[i] - median) * sharpness, -1.0), 1.0)
        if len(on_bandwidth):
            sums[k, 3] += weight * on_bandwidth[i]
        for j in range(len(shift)):
            own = (X[i, j] - shift[j]) * units[j]
            sums[k, BY_ROW + j] += weighted * own + weight * table[place, j]
        for j in range(len(shift), table.shape[1]):
            sums[k, BY_ROW + j] += weight * table[place, j]
