"""Rank regression on data of any size, on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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

# Each name is imported on first use (PEP 562), so a job or a worker loads only what it runs.
_MODULES = {
    "BIPSRegressor": "estimators.bips",
    "Fits": "many.fits",
    "LeastSquaresRegressor": "estimators.least_squares",
    "MMRegressor": "estimators.mm",
    "QuantileRegressor": "estimators.quantile",
    "RankRegressor": "estimators.rank",
    "ReliabilityWarning": "core.reliability",
    "SparseRankRegressor": "estimators.sparse",
    "fit_along": "groups.along",
    "fit_by": "groups.by",
    "fit_many": "many.fitting",
    "fit_quantiles": "many.fitting",
    "load": "estimators.loading",
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(f".{_MODULES.get(name, name)}", __name__)
        globals()[name] = found = getattr(module, name) if name in _MODULES else module
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
