"""Where a rank fit ended: all that its standard errors are worked out from."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from ...core.distributions.distribution import SortedResiduals
from ...core.ranks.bandwidths import Bandwidths
from ...core.ranks.median import Median
from ...core.ranks.moments import RankMoments
from ...core.types import Array
from .evaluation import RankEvaluation


class Pairs(Enum):
    """Those that a loss sums over."""

    DRAWN = auto()
    ALL = auto()
    WITHIN_BLOCKS = auto()


@dataclass(frozen=True)
class Minimum:
    """A fit's coefficients, and the loss over ``pairs`` that they minimise, times ``factor``.

    ``residuals`` are those of the rows in that loss. ``variance_factors`` multiply the drawn rows'
    squared weights in the variance of the slopes: by one if the loss is the subsample's, and by
    their probabilities if it is the data's. A loss of the data has the evaluation of its
    ``last_round``.
    """

    pairs: Pairs
    coef: Array
    bandwidths: Bandwidths
    median: Median
    moments: RankMoments
    residuals: SortedResiduals
    variance_factors: Array
    last_round: RankEvaluation | None = None
    factor: float = 1.0
