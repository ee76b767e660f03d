"""Where a fit ended: all that its standard errors are worked out from."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.inference.covariance import Moments
from ..core.inference.location import Median
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.residuals import Residuals
from ..core.ranks.sketch import Grid, Sketch
from ..core.types import Array


@dataclass(frozen=True)
class Minimum:
    """A fit's coefficients, and the loss that they minimise.

    ``residuals`` are those of the rows in that loss. If they were binned, at the coefficients
    ``binned_at``, ``sketch`` has them on ``grid``. A drawn row's ``presence`` is the factor on its
    squared weight in the variance of the slopes: one if the loss is the subsample's, and its
    probability if the loss is the data's. The loss was multiplied by ``factor``.
    """

    coef: Array
    bandwidths: Bandwidths
    median: Median
    moments: Moments
    residuals: Residuals
    cov_type: str
    presence: Array
    grid: Grid | None = None
    sketch: Sketch | None = None
    within_blocks: bool = False
    factor: float = 1.0
    binned_at: Array | None = None
