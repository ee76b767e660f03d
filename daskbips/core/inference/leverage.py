"""Small-sample corrections: a fit follows its own rows, which hides part of their noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.matrix import Matrix, Norm
from ..compiled import jitable
from ..ranks.bandwidths import Bandwidths
from ..ranks.residuals import Distribution, weighted_quantile
from ..ranks.sketch import interpolate
from ..types import Array

_TWO_MADS = 2 * 1.4826


def unit_leverages(X: Matrix) -> Array:
    """``1 + ‖x‖²`` for whitened predictors. Times a row's share of the weight, its leverage."""
    transform = X.coding.transform
    return 1 + X.untransformed().squares(
        Norm(np.eye(X.shape[1]) if transform is None else transform)
    )


@dataclass(frozen=True)
class RowRanks:
    """Some rows' ``scores`` and ``densities`` among the residuals of a fit."""

    scores: Array
    densities: Array

    @staticmethod
    def of(e: Array, points: Distribution, bandwidths: Bandwidths) -> RowRanks:
        places = np.interp(e, points.e, np.arange(len(points.e)))
        densities = np.maximum(points.densities(bandwidths.curvature), 0)
        return RowRanks(
            interpolate(points.scores(bandwidths.working), places), interpolate(densities, places)
        )


@jitable
def hidden_noise(
    scores: Array, densities: Array, leverages: Array, w: Array, unseen: Any, scale: float
) -> Array:
    """What to add to each squared score, for rows that weigh ``w`` in the fit.

    A residual keeps ``1 - leverage`` of its error, and the rest is put back as an error of the
    usual ``scale``. For a small leverage that adds as much as the HC3 estimator does, and it also
    serves a level's only row, whose residual is zero however noisy it is. Rows of more than the
    mean leverage may be the noisy ones, so their own scores count for more too.
    """
    # Where nearly all responses are tied, an error of that scale is rare. ``unseen`` allows for
    # those that the rows happen to lack.
    most = np.minimum(3 * (w * scores**2).sum() + unseen, 1.0)
    mean = (w * leverages).sum()
    return (
        leverages * (2 - leverages) * np.minimum((densities * scale) ** 2, most)
        + 2 * np.maximum(leverages - mean, 0) * scores**2
    )


@jitable
def iid_inflation(distances: Array, w: Array, size: float, slopes: int) -> float:
    """The factor on the variance that Rfit uses: degrees of freedom, and Huber's correction.

    ``distances`` are the residuals' from their median.
    """
    central = (w * (distances <= _TWO_MADS * weighted_quantile(distances, w, 0.5))).sum() / w.sum()
    huber = 1 + slopes / size * (1 - central) / central
    return float(size / max(size - slopes, 1) * huber**2)
