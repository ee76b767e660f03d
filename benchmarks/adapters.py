"""One small adapter for each program: it takes X and y, and returns the slopes."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from daskbips import LeastSquaresRegressor, RankRegressor


def daskbips(X: Any, y: Any) -> np.ndarray:
    return RankRegressor(progress=False).fit(X, y).coef_


def least_squares(X: Any, y: Any) -> np.ndarray:
    return LeastSquaresRegressor(progress=False).fit(X, y).coef_


def one_pass(X: Any, y: Any) -> None:
    """Not a fit: the least that reading the data can cost."""
    (y - X @ np.ones(X.shape[1])).sum().compute()


def lstsq(X: Any, y: Any) -> np.ndarray:
    """Without an intercept column, which spares it a copy of the data."""
    return da.linalg.lstsq(X, y)[0].compute()


def dask_glm(X: Any, y: Any) -> np.ndarray:
    from dask_glm.algorithms import newton
    from dask_glm.families import Normal

    return np.asarray(newton(X, y, family=Normal))


def statsmodels_rlm(X: Any, y: Any) -> np.ndarray:
    import statsmodels.api as sm

    return sm.RLM(y, sm.add_constant(X)).fit().params[1:]


def statsmodels_quantreg(X: Any, y: Any) -> np.ndarray:
    import statsmodels.api as sm

    return sm.QuantReg(y, sm.add_constant(X)).fit().params[1:]


def huber(X: Any, y: Any) -> np.ndarray:
    from sklearn.linear_model import HuberRegressor

    return HuberRegressor(alpha=0).fit(X, y).coef_


PYTHON: dict[str, Callable[[Any, Any], Any]] = {
    "daskbips": daskbips,
    "daskbips least squares": least_squares,
    "one pass": one_pass,
    "Dask lstsq": lstsq,
    "dask-glm": dask_glm,
    "statsmodels RLM": statsmodels_rlm,
    "statsmodels QuantReg": statsmodels_quantreg,
    "scikit-learn Huber": huber,
}

R = {
    "R conquer": ("conquer", "conquer::conquer(X, y)$coeff[-1]"),
    "R quantreg": ("quantreg", "quantreg::rq.fit(cbind(1, X), y, method='pfn')$coefficients[-1]"),
}
"""Each R peer's package, and its call."""
