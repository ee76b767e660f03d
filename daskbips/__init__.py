"""Rank regression on data of any size, on Dask."""

from . import baselines, datasets, pairwise, plots
from .core.reliability import ReliabilityWarning
from .estimators.bips import BIPSRegressor
from .estimators.least_squares import LeastSquaresRegressor
from .estimators.loading import load
from .estimators.mm import MMRegressor
from .estimators.quantile import QuantileRegressor
from .estimators.rank import RankRegressor
from .estimators.sparse import SparseRankRegressor
from .groups.along import fit_along
from .groups.by import fit_by
from .many.fits import Fits
from .many.fitting import fit_many, fit_quantiles

__version__ = "0.2.0"

__all__ = [
    "BIPSRegressor",
    "Fits",
    "LeastSquaresRegressor",
    "MMRegressor",
    "QuantileRegressor",
    "RankRegressor",
    "ReliabilityWarning",
    "SparseRankRegressor",
    "baselines",
    "datasets",
    "fit_along",
    "fit_by",
    "fit_many",
    "fit_quantiles",
    "load",
    "pairwise",
    "plots",
]
