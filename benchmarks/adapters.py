"""One small adapter for each program: it takes X and y, and returns the slopes."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd

from daskbips import LeastSquaresRegressor, RankRegressor

Adapter = Callable[[Any, Any], Any]


def daskbips(X: Any, y: Any) -> np.ndarray:
    return RankRegressor(progress=False).fit(X, y).coef_


def least_squares(X: Any, y: Any) -> np.ndarray:
    return LeastSquaresRegressor(progress=False).fit(X, y).coef_


def fitted(model: Any, X: Any, y: Any) -> np.ndarray:
    """Any regressor of ours, which keeps the rest of its results."""
    return model.fit(X, y).coef_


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


def statsmodels_bisquare(X: Any, y: Any) -> np.ndarray:
    """The MM fit's loss, but from a start at least squares."""
    import statsmodels.api as sm

    return sm.RLM(y, sm.add_constant(X), sm.robust.norms.TukeyBiweight()).fit().params[1:]


def statsmodels_mm(X: Any, y: Any) -> np.ndarray:
    import statsmodels.api as sm
    from statsmodels.robust.resistant_linear_model import RLMDetSMM

    return RLMDetSMM(y, sm.add_constant(X)).fit().params[1:]


def statsmodels_quantreg(X: Any, y: Any, quantile: float = 0.5) -> np.ndarray:
    import statsmodels.api as sm

    return sm.QuantReg(y, sm.add_constant(X)).fit(quantile).params[1:]


def pyfixest_quantreg(X: Any, y: Any, quantile: float) -> np.ndarray:
    """Its pfn is no faster at the median and far slower at 0.9. The default errors refit twice."""
    import pyfixest

    table = pd.DataFrame(X, copy=False).add_prefix("x")
    formula = f"y ~ {' + '.join(table)}"
    fit = pyfixest.quantreg(formula, table.assign(y=y), "hetero", quantile, method="fn")
    return fit.coef().to_numpy()[1:]


def huber(X: Any, y: Any) -> np.ndarray:
    from sklearn.linear_model import HuberRegressor

    return HuberRegressor(alpha=0).fit(X, y).coef_


PYTHON: dict[str, Adapter] = {
    "daskbips": daskbips,
    "daskbips least squares": least_squares,
    "one pass": one_pass,
    "Dask lstsq": lstsq,
    "dask-glm": dask_glm,
    "statsmodels RLM": statsmodels_rlm,
    "statsmodels QuantReg": statsmodels_quantreg,
    "scikit-learn Huber": huber,
}


def r_quantiles(quantile: float) -> dict[str, tuple[str, str]]:
    """Neither gives standard errors: conquer's asymptotic intervals need an n-by-n matrix."""
    pfn = f"quantreg::rq.fit(cbind(1, X), y, {quantile}, method='pfn')$coefficients[-1]"
    return {
        "R conquer": ("conquer", f"conquer::conquer(X, y, {quantile})$coeff[-1]"),
        "R quantreg": ("quantreg", pfn),
    }


R = r_quantiles(0.5)
"""Each R peer's package, and its call."""

LMROB = ("robustbase", "robustbase::lmrob(y ~ X)$coefficients[-1]")
