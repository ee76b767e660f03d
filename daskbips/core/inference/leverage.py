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

    def hidden_noise(
        self, leverages: Array, w: Array, unseen: Array | float, scale: float
    ) -> Array:
        """What to add to each squared score, for rows that weigh ``w`` in the fit.

        A residual keeps ``1 - leverage`` of its error, and the rest is put back as an error of the
        usual ``scale``. For a small leverage that adds as much as the HC3 estimator does, and it
        also serves a level's only row, whose residual is zero however noisy it is. Rows of more
        than the mean leverage may be the noisy ones, so their own scores count for more too.
        """
        squares = self.scores**2
        # Where nearly all responses are tied, an error of that scale is rare. ``unseen`` allows for
        # those that the rows happen to lack.
        most = np.minimum(3 * w @ squares + unseen, 1.0)
        usual = np.minimum((self.densities * scale) ** 2, most)
        excess = np.maximum(leverages - w @ leverages, 0)
        return leverages * (2 - leverages) * usual + 2 * excess * squares


def iid_inflation(points: Distribution, size: float, slopes: int) -> float:
    """The factor on the variance that Rfit uses: degrees of freedom, and Huber's correction."""
    distances = Distribution.of(np.abs(points.e - points.median()), points.w)
    central = distances.w[distances.e <= _TWO_MADS * distances.median()].sum()
    huber = 1 + slopes / size * (1 - central) / central
    return float(size / max(size - slopes, 1) * huber**2)
