"""The coefficient table, as a DataFrame and as a Dataset."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..core.types import Array
from .fit import Fit

if TYPE_CHECKING:
    import xarray as xr


COLUMNS = ("coef", "se", "z", "p_value", "ci_lower", "ci_upper")
_MANY = 1000


def coef_table(fit: Fit, level: float) -> pd.DataFrame:
    if fit.covariance is None:
        return pd.DataFrame({"coef": fit.coefficients}, index=fit.names)
    return student_table(fit.names, fit.coefficients, fit.covariance, level, fit.inference.each_df)


def student_table(
    names: list[str], coef: Array, covariance: Array, level: float, df: Array | float = np.inf
) -> pd.DataFrame:
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    return pd.DataFrame(student_columns(coef, se, level, df), index=names)


def student_columns(coef: Array, se: Array, level: float, df: Array | float) -> dict[str, Array]:
    """With infinite degrees of freedom, the law is the normal."""
    with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no error
        z = np.where(coef == 0, 0.0, coef / se)
    margin = critical_value(level, df) * se
    p_value = 2 * (ndtr(-np.abs(z)) if _is_normal(df) else stdtr(df, -np.abs(z)))
    return dict(zip(COLUMNS, (coef, se, z, p_value, coef - margin, coef + margin), strict=True))


def critical_value(level: float, df: Array | float) -> Array:
    if _is_normal(df):
        return ndtri(0.5 + level / 2)
    if np.size(df) < _MANY or np.any(df < 1):
        return stdtrit(df, 0.5 + level / 2)
    return np.exp(_log_critical_values(level)(1 / df))


@lru_cache(8)
def _log_critical_values(level: float) -> Chebyshev:
    """By ``1 / df``, to nine digits. Inverting Student's law for each fit of a map is slow."""
    return Chebyshev.interpolate(lambda u: np.log(stdtrit(1 / u, 0.5 + level / 2)), 32, [0, 1])


def _is_normal(df: Array | float) -> bool:
    return np.ndim(df) == 0 and bool(np.isinf(df))


def as_dataset(fit: Fit, table: pd.DataFrame) -> xr.Dataset:
    import xarray as xr

    terms = np.array(table.index, dtype=object)  # Zarr has no settled fixed-width string
    dataset = xr.Dataset(
        {name: ("term", table[name].to_numpy()) for name in table}, coords={"term": terms}
    )
    if fit.covariance is not None:
        dataset = dataset.assign_coords(other_term=terms)
        dataset["covariance"] = (
            ("term", "other_term"),
            fit.covariance[-len(terms) :, -len(terms) :].copy(),
        )
    if np.isfinite(fit.inference.df):
        dataset.attrs["df_resid"] = fit.inference.df
    if fit.kernel is not None:
        dataset = dataset.assign_attrs(kernel=fit.kernel.name, bandwidth=fit.kernel.bandwidth)
    if fit.quantile is not None:
        dataset.attrs["quantile"] = fit.quantile
    if fit.rejection is not None:
        dataset.attrs.update(cutoff=fit.rejection.cutoff, rejected_share=fit.rejection.share)
    return dataset.assign_attrs(
        method=fit.method,
        response=fit.response_name,
        n_samples=fit.n_samples,
        n_dropped=fit.n_dropped,
        converged=int(fit.converged),
    )
