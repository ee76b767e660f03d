"""The variance of a sum over clustered rows."""

from __future__ import annotations

import numpy as np

from ..types import Array
from .cluster_sums import ClusterProducts


def centred_mapping(sums: ClusterProducts, mapping: Array) -> Array:
    """From a cluster's sums to its part in the weighted mean of ``features @ mapping[:, 1:]``.

    The first feature is the weight. Influences have mean zero only at the exact minimum, and
    what they lack of that would add up over a large cluster, so they are centred.
    """
    weight = sums.total[0]
    centred = mapping[:, 1:] / weight
    centred[0] -= sums.total @ centred / weight
    return centred


def with_variances(covariance: Array, variances: Array) -> Array:
    """The same correlations, with those of the ``variances`` that are positive."""
    own, usable = covariance.diagonal(), (variances > 0) & (covariance.diagonal() > 0)
    factors = np.sqrt(np.divide(variances, own, out=np.ones(len(own)), where=usable))
    return covariance * np.outer(factors, factors)
