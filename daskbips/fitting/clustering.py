"""The variance of the fit's equations when rows are independent only between clusters."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.inference.cluster_sums import ClusterProducts
from ..core.inference.clustered import one_way_variance
from ..core.inference.covariance import Moments, row_moments
from ..core.inference.influence import FinalFit, Influence
from ..core.ranks.rank_loss import residual_order
from ..core.ranks.residuals import Residuals
from ..core.ranks.sketch import Binning, Grid, Sketch
from ..core.types import Array
from ..passes.clusters import Summer, cluster_pass, sums_within_block
from ..passes.runner import changed_data
from .bandwidth_noise import widening, with_bandwidth_noise
from .minimum import Minimum
from .subsampling import Subsampled


def clustered_moments(sample: Subsampled, at: Minimum) -> tuple[tuple[int, ...], list[Moments]]:
    """The count of clusters in each way, and the moments under each of their `groupings`."""
    grid = at.grid or Grid.covering(at.residuals.points, at.bandwidths.scale)
    binning, ties = Binning.at(sample.basis, at.coef, grid), sample.smoothing.ties_in_bandwidth
    deviations = np.sqrt(sample.data.survey.covariance.diagonal())
    fit = FinalFit(sample.basis, binning, at.bandwidths, at.median.value, ties, deviations)
    sketch = None if at.within_blocks else at.sketch or binning.sketch(sample.draw.rows)
    groupings, mapping = _sum_by_cluster(sample, fit, sketch)
    if ties.each:  # the bandwidth's noise reaches the slopes through the gradient
        mapping[:, 3:] += np.outer(mapping[:, 2], widening(sample, at))
    n, mapping = sample.data.survey.count, np.delete(mapping, 2, axis=1)
    freedom = (n - 1) / (n - len(at.coef) - 1)
    variances = [freedom * one_way_variance(sums, mapping) for sums in groupings]
    moments = [Moments(at.moments.hessian, v[1:, 1:], v[1:, 0], v[0, 0]) for v in variances]
    counts = tuple(sums.count for sums in groupings[:2])
    return counts, [own.scaled(at.factor) for own in moments]


def noise_of_draw(sample: Subsampled, at: Minimum) -> Moments:
    """What drawing the subsample adds. Rows are drawn one by one, whatever their clusters."""
    width, unseen = len(at.coef), at.presence - sample.draw.probabilities
    none = Moments(np.zeros((width, width)), np.zeros((width, width)), np.zeros(width), 0.0)
    if not unseen.any():
        return none
    order, points = residual_order(sample.rows, at.coef)
    residuals, v = Residuals(points, sample.rows.X[order]), points.w**2 * unseen[order]
    moments = row_moments(residuals, at.bandwidths, "robust", at.median.value, v)
    if at.sketch is not None:  # the median and the bandwidth are the data's
        return replace(none, meat=moments.meat)
    return with_bandwidth_noise(sample, at, moments, unseen)


def _sum_by_cluster(
    sample: Subsampled, fit: FinalFit, sketch: Sketch | None
) -> tuple[list[ClusterProducts], Array]:
    """Each grouping's products, and the map of `Influence.of`.

    A row's partners are those in the ``sketch``; without one, those in its own block.
    """
    data, rows = sample.data, sample.draw.rows
    assert rows.clusters is not None
    ways, n = rows.clusters.shape[1], data.survey.count
    summer: Summer
    if sketch is None:
        summer, mapping = partial(sums_within_block, fit), np.eye(3 + data.width)
        cells = float(len(mapping))
    else:
        coding = rows.X.about(fit.basis.centre, fit.basis.transform).coding
        influence, mapping = Influence.of(fit, sketch, coding)
        summer = influence.cluster_sums
        cells = influence.width + 2 * (rows.X.cells_per_row - rows.X.dense.shape[1])
    if sample.is_everything and sketch is not None:
        groupings = [sums.products() for sums, _ in summer(rows, 1)]
    else:
        size = 4 * (cells + 2) * n * (2 * ways - 1)
        groupings = cluster_pass(data.passes, data.blocks, summer, size, sketch is None)
    _check(groupings, n)
    return groupings, mapping


def _check(groupings: list[ClusterProducts], n: int) -> None:
    if not np.isclose(groupings[0].total[0], n, rtol=1e-7):
        raise changed_data()
    if min(sums.count for sums in groupings) < 2:
        raise ValueError(
            "All of the rows are in one cluster, and standard errors come from how clusters "
            "differ. Cluster by something finer, or leave clusters out."
        )
