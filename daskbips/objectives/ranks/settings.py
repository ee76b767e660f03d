"""The settings that the rank estimators share."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.distributions.distribution import Distribution
from ...core.distributions.kernels import KERNELS
from ...core.ranks.bandwidths import Smoothing
from ...core.ranks.ties import Ties
from ...fitting.arguments import check_auto_or_number, check_choice
from ...fitting.preparing.data_checks import check_spread


@dataclass(frozen=True)
class RankSettings:
    """``cov_type`` is None for a fit without standard errors."""

    kernel: str
    bandwidth: float | str
    cov_type: str | None = None

    def __post_init__(self) -> None:
        check_choice(self.kernel, "kernel", KERNELS)
        check_auto_or_number(self.bandwidth, "bandwidth")

    @property
    def moment_type(self) -> str:
        """Clustered errors of either kind take the "robust" moments."""
        return "robust" if self.cov_type in ("robust", "CRV1") else "iid"

    def smoothing(self, responses: Distribution, ties: Ties | None = None) -> Smoothing:
        smoothing = Smoothing.for_response(self.kernel, self.bandwidth, responses, ties)
        check_spread(smoothing.spread)
        return smoothing
