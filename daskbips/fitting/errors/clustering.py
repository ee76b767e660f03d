"""The variance of a fit's equations when rows are independent only between clusters."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.inference.cluster_sums import Influence
from ...core.inference.clustered import one_way_variance
from ...core.types import Array
from ...data.blocks import Blocks
from ...passes.clusters import cluster_pass, cluster_products
from ...running.requests import Steps
from ..preparing.problem import Problem


@dataclass(frozen=True)
class Clustering:
    """The ``count`` of clusters under one grouping of the rows, and the ``variance`` that follows.

    It has no small-sample factor. Two ways have three groupings: each, and their intersection.
    """

    count: int
    variance: Array


def clusterings(
    problem: Problem, blocks: Blocks, influence: Influence, mapping: Array
) -> Steps[list[Clustering]]:
    """``mapping`` takes the influence's features to the weight, and then to each equation."""
    rows = problem.subsample.rows
    assert rows.clusters is not None
    if problem.subsample.is_everything and not influence.needs_whole_blocks:
        products = cluster_products(influence, rows)
    else:
        sums = problem.data.survey.count * (2 * rows.clusters.shape[1] - 1)
        size = 4 * (influence.cells_per_row(rows.X) + 2) * sums
        products = yield from cluster_pass(blocks, influence, size)
    problem.check_weight(products[0].total[0], 1e-7)
    if min(own.count for own in products) < 2:
        raise ValueError(
            "All of the rows are in one cluster, and standard errors come from how clusters "
            "differ. Cluster by something finer, or leave clusters out."
        )
    return [Clustering(own.count, one_way_variance(own, mapping)) for own in products]
