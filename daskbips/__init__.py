"""Rank regression on data of any size, on Dask."""

from . import baselines, datasets, pairwise, plots
from .core.reliability import ReliabilityWarning
from .estimators.bips import BIPSRegressor
from .estimators.loading import load
from .estimators.rank import RankRegressor
from .estimators.sparse import SparseRankRegressor

__version__ = "0.2.0"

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
