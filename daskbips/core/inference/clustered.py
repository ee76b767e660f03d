"""The variance of a sum over clustered rows, and how many clusters a coefficient rests on."""

from __future__ import annotations

import numpy as np

from ..algebra.rows import Rows
from ..types import Array
from .cluster_sums import ClusterProducts, Grouping

_CELLS_AT_ONCE = 2**21
_ROWS_PER_TERM, _LEAST_ROWS = 30, 5000


def one_way_variance(sums: ClusterProducts, mapping: Array) -> Array:
    """The variance of the weighted mean of ``features @ mapping[:, 1:]``.

    The first feature is the weight. Influences have mean zero only at the exact minimum, and
    what they lack of that would add up over a large cluster, so they are centred.
    """
    weight = sums.total[0]
    centred = mapping[:, 1:] / weight
    centred[0] -= sums.total @ centred / weight
    return centred.T @ sums.products @ centred


def with_variances(covariance: Array, variances: Array) -> Array:
    """The same correlations, with those of the ``variances`` that are positive."""
    own, usable = covariance.diagonal(), (variances > 0) & (covariance.diagonal() > 0)
    factors = np.sqrt(np.divide(variances, own, out=np.ones(len(own)), where=usable))
    return covariance * np.outer(factors, factors)


def effective_clusters(
    rows: Rows, probabilities: Array, leverages: Array, jacobian: Array
) -> Array:
    """For each coefficient, one over the sum of its clusters' squared shares of its variance.

    The shares are those under least squares with independent errors, so they depend on the
    predictors alone. ``rows`` are whitened, and drawn with these ``probabilities``; a coefficient
    is a row of ``jacobian`` times the mean and the working slopes. With two ways it is the lesser.
    """
    assert rows.clusters is not None
    size = max(_ROWS_PER_TERM * len(jacobian), _LEAST_ROWS)
    chances = np.ones(len(rows))
    if len(rows) > 2 * size:
        chances = np.minimum(size * leverages / leverages.sum(), 1.0)
    kept = np.random.default_rng(0).random(len(rows)) < chances
    rows, chances, probabilities = rows[kept], chances[kept], probabilities[kept]
    v, unseen = rows.w**2 * probabilities / chances, 1 - probabilities * chances
    ways = [Grouping.of(np.ascontiguousarray(keys), 1) for keys in np.asarray(rows.clusters).T]
    concentrations, step = [], max(_CELLS_AT_ONCE // len(rows), 1)
    for start in range(0, len(jacobian), step):
        batch = jacobian[start : start + step]
        batch = batch / np.abs(batch).max(axis=1, keepdims=True)
        shares = v[:, None] * (batch[:, 0] + rows.X @ batch[:, 1:].T) ** 2
        shares /= shares.sum(axis=0)
        squares = [np.sum(way.sums(shares) ** 2, axis=0) for way in ways]
        # The draw's own noise adds to each sum of squares.
        concentrations.append(np.max(squares, axis=0) - unseen @ shares**2)
    return 1 / np.clip(np.concatenate(concentrations), 1e-12, 1.0)
