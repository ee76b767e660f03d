"""What a round has learnt from the data, and what is known before the next."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.inference.covariance import Moments
from ..core.inference.quantiles import Quantiles
from ..core.inference.sketch_moments import SketchMoments
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.residuals import Residuals
from ..core.ranks.sketch import Sketch
from ..core.types import Array


@dataclass(frozen=True)
class Evaluation:
    """The data's residuals at ``coef``, and the surrogate's ``shift`` there.

    A round may also have ``measured`` the moments anywhere nearby, or have the ``moments`` at
    ``coef``. ``spread_within`` is the working predictors' covariance within blocks.
    """

    coef: Array
    quantiles: Quantiles
    bandwidths: Bandwidths
    shift: Array
    measured: SketchMoments | None = None
    moments: Moments | None = None
    spread_within: Array | None = None

    @property
    def sketch(self) -> Sketch:
        return self.quantiles.sketch

    @property
    def residuals(self) -> Residuals:
        return self.quantiles.nodes

    def hessian(self) -> Array | None:
        if self.measured is not None:
            return self.measured.hessian(self.coef, self.bandwidths)
        return None if self.moments is None else self.moments.hessian

    def moments_at(self, coef: Array, cov_type: str) -> Moments | None:
        if self.measured is None:
            return self.moments
        return self.measured.moments(coef, self.bandwidths, cov_type)


@dataclass(frozen=True)
class Forecast:
    """The ``last`` evaluation, and the ``error`` left after its step, in standard errors."""

    last: Evaluation
    error: float
    is_from_subsample: bool = False
