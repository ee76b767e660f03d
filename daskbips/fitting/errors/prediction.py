"""What a fit keeps for its prediction intervals."""

from __future__ import annotations

from ...core.inference.prediction import ResidualQuantiles
from ..estimate import Estimate
from ..preparing.problem import Problem


def prediction_quantiles(problem: Problem, estimate: Estimate) -> ResidualQuantiles:
    return estimate.quantiles
