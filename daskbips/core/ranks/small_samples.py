"""Small-sample corrections: a rank fit follows its own rows, which hides part of their noise."""

from __future__ import annotations

import numpy as np

from ..compiled import jitable
from ..distributions.distribution import Distribution, weighted_quantile
from ..types import Array
from .bandwidths import Bandwidths

_COARSE = (np.arange(500) + 0.5) / 500
_TWO_MADS = 2 * 1.4826


@jitable
def iid_inflation(distances: Array, w: Array, size: float, slopes: int, leverage: float) -> float:
    """The factor on the variance that Rfit uses: degrees of freedom, and Huber's correction.

    ``distances`` are the residuals' from their median. Heavy rows both count most and are followed
    most closely, which shows in a weighted mean ``leverage`` above that of equal weights.
    """
    central = (w * (distances <= _TWO_MADS * weighted_quantile(distances, w, 0.5))).sum() / w.sum()
    huber = 1 + slopes / size * (1 - central) / central
    uneven = max((1 - (slopes + 1) / size) / max(1 - leverage, 1e-9), 1.0)
    return float(size / max(size - slopes, 1) * huber**2 * uneven)


def pulls(points: Distribution, bandwidths: Bandwidths, rows: float, e: Array) -> Array:
    """The scores of quantiles ``e``, less that of the middle one, over the loss's curvature."""
    if len(points.e) > len(_COARSE):
        points = Distribution.of(points.quantile(_COARSE), np.ones(len(_COARSE)))
    scores = np.interp(e, points.e, points.scores(bandwidths.working))
    return (scores - scores[len(e) // 2]) / points.mean_density(bandwidths.curvature, rows)
