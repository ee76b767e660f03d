"""Small-sample corrections: a fit follows its own rows, which hides part of their noise."""

from __future__ import annotations

import numpy as np

from ..algebra.matrix import Matrix, Norm
from ..ranks.bandwidths import Bandwidths
from ..ranks.residuals import Distribution
from ..types import Array

_TWO_MADS = 2 * 1.4826


def unit_leverages(X: Matrix) -> Array:
    """``1 + ‖x‖²`` for whitened predictors. Times a row's share of the weight, its leverage."""
    transform = X.coding.transform
    return 1 + X.untransformed().squares(
        Norm(np.eye(X.shape[1]) if transform is None else transform)
    )


def hidden_share(leverages: Array) -> Array:
    """The share of a row's variance to put back, as its residual keeps ``1 - leverage`` of it.

    For a small leverage this adds as much as the HC3 estimator does. It is added and not divided
    by, so that it also serves a level's only row, whose residual is zero however noisy it is.
    """
    return 1 - (1 - leverages) ** 2


def score_noise(e: Array, points: Distribution, bandwidths: Bandwidths) -> Array:
    """The variance that an error of the usual scale would give the score of a row at ``e``."""
    slopes = np.interp(e, points.e, points.densities(bandwidths.curvature))
    return np.minimum((slopes * bandwidths.scale) ** 2, 1.0)


def iid_inflation(points: Distribution, size: float, slopes: int) -> float:
    """The factor on the variance that Rfit uses: degrees of freedom, and Huber's correction."""
    distances = Distribution.of(np.abs(points.e - points.median()), points.w)
    central = distances.w[distances.e <= _TWO_MADS * distances.median()].sum()
    huber = 1 + slopes / size * (1 - central) / central
    return float(size / max(size - slopes, 1) * huber**2)
