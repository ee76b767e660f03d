"""What a round of a rank fit has learnt from the data."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.distributions.distribution import SortedResiduals
from ...core.distributions.sketch import Sketch
from ...core.ranks.bandwidths import Bandwidths
from ...core.ranks.moments import RankMoments
from ...core.rounds.quantiles import Quantiles
from ...core.rounds.sketch_moments import SketchMoments
from ...core.types import Array


@dataclass(frozen=True)
class RankEvaluation:
    """The data's residuals at ``coef``, and the surrogate's ``shift`` there.

    A round may also have ``measured`` the moments anywhere nearby, or have just the ``moments``.
    ``spread_within`` is the working predictors' covariance within blocks. Before the first round
    there is an evaluation that ``is_from_subsample``.
    """

    coef: Array
    quantiles: Quantiles
    bandwidths: Bandwidths
    shift: Array
    measured: SketchMoments | None = None
    moments: RankMoments | None = None
    spread_within: Array | None = None
    is_from_subsample: bool = False

    @property
    def sketch(self) -> Sketch:
        return self.quantiles.sketch

    @property
    def residuals(self) -> SortedResiduals:
        return self.quantiles.nodes

    @property
    def scale(self) -> float:
        return self.bandwidths.scale

    @property
    def length_scale(self) -> float:
        return self.bandwidths.length_scale

    @property
    def is_sharp(self) -> bool:
        return self.bandwidths.narrow
