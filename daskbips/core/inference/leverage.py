"""Small-sample corrections: a fit follows its own rows, which hides part of their noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.matrix import Matrix, Norm
from ..ranks.bandwidths import Bandwidths
from ..ranks.residuals import Distribution
from ..ranks.sketch import interpolate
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

    def score_noise(self, scale: float, w: Array, terms: int) -> Array:
        """The variance that an error of this scale would give each score; the rows weigh ``w``.

        Where nearly all responses are tied, such an error is rare. So it is at most three times the
        scores' own variance, plus enough to count as two more untied rows in the whole fit.
        """
        most = min(3 * w @ self.scores**2 + 1 / terms, 1.0)
        return np.minimum((self.densities * scale) ** 2, most)


def iid_inflation(points: Distribution, size: float, slopes: int) -> float:
    """The factor on the variance that Rfit uses: degrees of freedom, and Huber's correction."""
    distances = Distribution.of(np.abs(points.e - points.median()), points.w)
    central = distances.w[distances.e <= _TWO_MADS * distances.median()].sum()
    huber = 1 + slopes / size * (1 - central) / central
    return float(size / max(size - slopes, 1) * huber**2)
