"""The variance of a fit's equations when rows are independent only between clusters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.inference.cluster_leverage import of_high_leverage
from ...core.inference.cluster_sums import ClusterProducts, Grouping, Influence, groupings
from ...core.inference.clustered import centred_mapping
from ...core.types import Array
from ...data.blocks import Blocks
from ...passes.clusters import cluster_pass, cluster_products
from ...passes.draw import Subsample
from ...running.requests import Steps
from ...running.shuffle import buckets_for
from ..preparing.data_checks import rows_left_out
from ..preparing.problem import Problem


@dataclass(frozen=True)
class Clustering:
    """The ``products`` under one grouping of the rows. Two ways have a third: their intersection.

    ``mapping`` takes a cluster's sums to its sum of scores, and then to its part in each equation.
    Absorbed effects have ``left`` a share of each kept cluster's noise; on average, ``spare``.
    """

    products: ClusterProducts
    mapping: Array
    left: Array | None = None
    spare: float = 1.0

    @property
    def count(self) -> int:
        return self.products.count

    @property
    def variance(self) -> Array:
        """That of the equations, without any correction for few clusters."""
        return self.mapping[:, 1:].T @ self.products.products @ self.mapping[:, 1:]

    def kept_sums(self, places: Array) -> Array:
        """The mapped sums of some of the clusters that were kept apart."""
        sums = self.products.kept.sums[places]
        width = sums.dense.shape[1]
        mapped = sums.dense @ self.mapping[:width]
        return mapped if sums.entries is None else mapped + sums.entries @ self.mapping[width:]


def clusterings(
    problem: Problem,
    blocks: Blocks,
    influence: Influence,
    mapping: Array,
    counted: Problem | None = None,
) -> Steps[list[Clustering]]:
    """``mapping`` takes the influence's features to the weight, the score, and each equation.

    If the fit ignores some rows, the leverages are those among the ``counted`` ones.
    """
    rows, counted = problem.subsample.rows, counted or problem
    w, labels = counted.weights, counted.subsample.rows.clusters
    assert labels is not None
    drawn = counted.rows.X, w, w * counted.unit_leverages, counted.subsample.probability
    wanted = [of_high_leverage(*drawn, keys) for keys in groupings(labels)]
    if problem.subsample.is_everything and not influence.needs_whole_blocks:
        products = cluster_products(influence, rows, wanted)
    else:
        size = 4 * (influence.cells_per_row(rows.X) + 2) * problem.data.survey.count
        outer = None if influence.needs_whole_blocks else _outer_way(problem.subsample, size)
        size *= len(wanted) - (outer is not None)
        products = yield from cluster_pass(blocks, influence, size, wanted, outer)
    problem.check_weight(products[0].total[0], 1e-7)
    if min(own.count for own in products) < 2:
        raise ValueError(
            "All of the rows are in one cluster, and standard errors come from how clusters "
            "differ. Cluster by something finer, or leave clusters out."
            + rows_left_out(problem.data.survey.faults, problem.data.blocks)
        )
    return [Clustering(own, centred_mapping(own, mapping)) for own in products]


def _outer_way(drawn: Subsample, size: float) -> int | None:
    """Of two, the one with more clusters; unless one of them would overfill a bucket.

    ``size`` is the bytes that the sums of their intersection may take.
    """
    labels, counts = drawn.rows.clusters, 1 / drawn.probability
    if labels is None or labels.shape[1] < 2:
        return None
    sizes = [np.bincount(Grouping.of(keys, 1).codes, counts) for keys in labels.T]
    way = int(len(sizes[1]) > len(sizes[0]))
    return way if buckets_for(size * sizes[way].max() / counts.sum()) == 1 else None
