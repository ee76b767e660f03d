"""Rank regression on data of any size, on Dask."""

from . import baselines, datasets, pairwise, plots
from .estimators.bips import BIPSRegressor
from .estimators.loading import load
from .estimators.rank import RankRegressor
from .estimators.sparse import SparseRankRegressor
from .results.reliability import ReliabilityWarning

__version__ = "0.1.0"

__all__ = [
    "BIPSRegressor",
    "RankRegressor",
    "ReliabilityWarning",
    "SparseRankRegressor",
    "baselines",
    "datasets",
    "load",
    "pairwise",
    "plots",
]
