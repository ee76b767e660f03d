"""The variance of the fit's equations when rows are independent only between clusters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.inference.cluster_sums import ClusterProducts
from ..core.inference.clustered import one_way_variance
from ..core.inference.influence import FinalFit, Influence
from ..core.ranks.sketch import Sketch
from ..core.types import Array
from ..passes.clusters import Summer, cluster_pass, sums_within_block
from ..passes.runner import changed_data
from .subsampling import Subsampled


@dataclass(frozen=True)
class Clustered:
    """The ``counts`` of clusters in each way, and the ``variances`` under each grouping.

    They are those of the mean sign, the logarithm of the bandwidth, and minus the gradient.
    """

    counts: tuple[int, ...]
    variances: list[Array]


def sum_by_cluster(sample: Subsampled, fit: FinalFit, sketch: Sketch | None) -> Clustered:
    """A row's partners are those in the ``sketch``; without one, those in its own block."""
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
    freedom = (n - 1) / (n - data.width - 1)
    variances = [freedom * one_way_variance(sums, mapping) for sums in groupings]
    return Clustered(tuple(sums.count for sums in groupings[:ways]), variances)


def _check(groupings: list[ClusterProducts], n: int) -> None:
    if not np.isclose(groupings[0].total[0], n, rtol=1e-7):
        raise changed_data()
    if min(sums.count for sums in groupings) < 2:
        raise ValueError(
            "All of the rows are in one cluster, and standard errors come from how clusters "
            "differ. Cluster by something finer, or leave clusters out."
        )
