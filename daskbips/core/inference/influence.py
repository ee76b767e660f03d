"""Each row's influence on the median and the slopes, in a form that blocks can sum by cluster.

The slopes' is ``2 (s x - m)``, and ``m`` is dense even where ``x`` is sparse. But ``m`` is a smooth
function of the score ``s``, so a small table holds it, and for sparse columns a few combinations of
that table's columns do. A block sums such *features*, and the coordinator maps them to influences.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.basis import Basis
from ..algebra.coding import Coding
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import compiled
from ..ranks.bandwidths import Bandwidths
from ..ranks.partners import Partners
from ..ranks.sketch import Binning, Sketch
from ..ranks.ties import Ties
from ..types import Array
from .cluster_sums import ClusterSums, Grouping, groupings
from .sketch_moments import ScoreTables

_STEPS = 512
_COMBINATIONS = 12
_BY_ROW = 3  # the first features: one, the residual's sign, and the influence on the bandwidth


@dataclass(frozen=True)
class FinalFit:
    """What rows' influences are measured at. ``deviations`` are the predictors' standard ones."""

    basis: Basis
    binning: Binning
    bandwidths: Bandwidths
    median: float
    ties: Ties
    deviations: Array


@dataclass(frozen=True)
class Influence:
    """``table`` has the features that come of ``m``, at even steps from score to score ``ends``.

    Dense columns are multiplied by their ``units``, which keeps their features near one.
    """

    fit: FinalFit
    scores: ScoreTables
    ends: tuple[float, float]
    table: Array
    units: Array

    @staticmethod
    def of(fit: FinalFit, sketch: Sketch, coding: Coding) -> tuple[Influence, Array]:
        """The influence among the sketched rows, and the map from its features.

        The map's columns are the weight, the sign, the influence on the logarithm of the bandwidth,
        and then the influence on each working slope.
        """
        grid, kernel, transform = fit.binning.grid, fit.bandwidths.working, fit.basis.transform
        nodes = sketch.residuals(grid, coding).untransformed()
        partners = Partners.of(nodes, fit.bandwidths.curvature)
        own = np.maximum.accumulate(partners.points.scores(kernel))
        scores = ScoreTables.of(sketch, grid, fit.bandwidths)
        taken = scores.scores[sketch.numbers - scores.first]
        ends = float(taken.min()), float(taken.max())
        places = np.interp(np.linspace(*ends, _STEPS), own, np.arange(len(own)))
        m, fraction = partners.slopes(kernel), (places % 1)[:, None]
        m = (1 - fraction) * m[places.astype(int)] + fraction * m[np.ceil(places).astype(int)]
        layout = coding.layout
        dense = np.arange(len(transform)) if layout is None else layout.dense
        units = 1 / (fit.deviations[dense] * (ends[1] - ends[0] or 1.0))
        table, rows = -m[:, dense] * units, transform[dense] / units[:, None]
        if layout is not None:
            m[:, dense] = 0.0
            left, singular, right = np.linalg.svd(m @ transform, full_matrices=False)
            kept = min(_COMBINATIONS, len(transform) - len(dense))
            # The last feature is the score itself, which centres the sparse columns.
            table = np.column_stack([table, -left[:, :kept], np.zeros(_STEPS)])
            combinations = (singular[:, None] * right)[:kept]
            centring = -np.asarray(coding.offset) @ transform
            rows = np.vstack([rows, combinations, centring, layout.table @ transform])
        mapping = np.zeros((_BY_ROW + len(rows), _BY_ROW + len(transform)))
        mapping[:_BY_ROW, :_BY_ROW], mapping[_BY_ROW:, _BY_ROW:] = np.eye(_BY_ROW), 2 * rows
        return Influence(fit, scores, ends, table, units), mapping

    @property
    def width(self) -> int:
        """How many of the features are dense."""
        return _BY_ROW + self.table.shape[1]

    def cluster_sums(self, rows: Rows, buckets: int) -> list[tuple[ClusterSums, Array]]:
        """For each of the `groupings`, the weighted features' sums, and where each bucket ends."""
        assert rows.clusters is not None
        fit, binning, (low, high) = self.fit, self.fit.binning, self.ends
        X = rows.X.about(binning.centre)
        e = X.residuals(rows.y, binning.y_centre, binning.slopes)
        scores = self.scores.scores_at(binning.grid.locate(e))
        on_bandwidth = np.empty(0)
        if fit.ties.each:
            on_bandwidth = fit.ties.influence(rows.y - binning.y_centre, fit.bandwidths.scale)
        # Residuals that equal the median but for rounding have no sign.
        constants = fit.median, 1e6 / fit.bandwidths.scale, low, (_STEPS - 1) / (high - low or 1)
        results = []
        for keys in groupings(rows.clusters):
            grouping = Grouping.of(keys, buckets)
            sums = np.zeros((len(grouping.keys), self.width))
            by_row = rows.w, e, scores, on_bandwidth
            _add_features(
                grouping.codes,
                X.dense,
                X.shift,
                self.units,
                *by_row,
                self.table,
                *constants,
                sums=sums,
            )
            entries = None
            if X.entries is not None:
                weighted = rows.w * scores
                sums[:, -1] = np.bincount(grouping.codes, weighted)
                entries = grouping.sums(X.entries, weighted)
            results.append((ClusterSums(grouping.keys, Matrix(sums, entries)), grouping.ends))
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
        row, weight, weighted = sums[codes[i]], w[i], w[i] * scores[i]
        step = int((scores[i] - least_score) * steps_per_score + 0.5)
        looked_up = table[min(max(step, 0), len(table) - 1)]
        row[0] += weight
        row[1] += weight * min(max((e[i] - median) * sharpness, -1.0), 1.0)
        if len(on_bandwidth):
            row[2] += weight * on_bandwidth[i]
        for j in range(len(shift)):
            row[_BY_ROW + j] += weighted * (X[i, j] - shift[j]) * units[j] + weight * looked_up[j]
        for j in range(len(shift), len(looked_up)):
            row[_BY_ROW + j] += weight * looked_up[j]
