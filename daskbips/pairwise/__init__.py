"""BIPS for losses over pairs of rows other than the rank regression loss."""

from ._covariance import BIPSCovariance
from ._general import PairwiseEstimator
from ._metric import MetricLearner
from ._ranker import PairwiseRanker

__all__ = ["BIPSCovariance", "MetricLearner", "PairwiseEstimator", "PairwiseRanker"]
