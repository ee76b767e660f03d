"""A group too large for the compiled loop. The estimator fits it, and keeps its factors sparse."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core.algebra.collinearity import independent_columns
from ..core.algebra.rows import Rows, predictor_covariance
from ..core.series.fits import COLLINEAR, NOT_CONVERGED, OK, TOO_SHORT, Fits, Method, fit_series
from ..core.types import Array
from ..data.design import Design, SomeColumns
from ..data.opening.inputs import open_for_fit
from ..data.piece import Parts
from ..estimators.rank import RankRegressor
from ..results.fit import Fit
from ..running.driver import driving
from ..running.scheduling import compute, warn_from_task

_MANY_ROWS = 20_000  # the estimator's least subsample
_MANY_PRODUCTS = 2**24  # of rows and pairs of terms: beyond, the estimator's BLAS is the faster
_CELLS_AT_ONCE = 2**22


def is_large(sizes: Array, width: int) -> Array:
    return (sizes > _MANY_ROWS) | (sizes * np.minimum(sizes, width) ** 2 > _MANY_PRODUCTS)


def fit_large(rows: Rows, design: Design, method: Method, label: str) -> Fits:
    """For usable rows. Warnings name the group by its ``label``."""
    fits = Fits.blank(1, len(design.names))
    if not len(rows):
        return fits
    kept, estimable = _independent(rows)
    fits.n[0], fits.status[0] = len(rows), TOO_SHORT
    if len(rows) <= len(kept) + 1:
        return fits
    if not len(kept):  # the loop is quick without predictors
        alone = fit_series(np.empty((len(rows), 0)), rows.y, rows.w, fits.n, method)
        for whole, own in zip(fits[:3], alone[:3], strict=True):
            whole[0, 0] = own[0, 0]
        fits.status[0] = np.where(estimable, alone.status[0, 0], COLLINEAR)
        return fits
    fits.status[0] = NOT_CONVERGED
    try:
        fit = _estimated(rows, SomeColumns(len(kept), whole=design, kept=kept), method)
    except ValueError as error:
        warn_from_task(f"The group {label} was not fitted. {error}")
        return fits
    for doubt in fit.doubts:
        if doubt.warns:
            warn_from_task(f"RankRegressor warns of the group {label}: {doubt.message}")
    if fit.converged and fit.covariance is not None:
        places = np.append(0, kept + 1)
        fits.coef[0, places], fits.df[0, places] = fit.coefficients, fit.inference.each_df
        fits.se[0, places] = np.sqrt(np.maximum(fit.covariance.diagonal(), 0))
        fits.status[0] = np.where(estimable, OK, COLLINEAR)
    return fits


@np.errstate(over="ignore", invalid="ignore")
def _independent(rows: Rows) -> tuple[Array, Array]:
    """About the first row, so that a constant is exactly zero."""
    first = rows[:1].array[0]
    about = Rows(rows.X.about(first), rows.y, rows.w).normalised()
    return independent_columns(predictor_covariance(about), first + about.w @ about.X)


def _estimated(rows: Rows, design: SomeColumns, method: Method) -> Fit:
    X: Any = rows.array if rows.X.entries is None else _as_sparse(rows)
    X = X if design.width == X.shape[1] else X[:, design.kept]
    model = RankRegressor(
        bandwidth=method.bandwidth, kernel=method.kernel, cov_type=method.cov_type
    )
    opened = open_for_fit(Parts(X, rows.y, rows.w), None, "number", "fit_by", compute)
    with driving() as driver:
        return driver.run(model._full_plan(None)[0].steps(replace(opened, plan=design)))[1]


def _as_sparse(rows: Rows) -> sparse.csr_array:
    step = max(_CELLS_AT_ONCE // rows.X.shape[1], 1)
    slabs = (rows[start : start + step].array for start in range(0, len(rows), step))
    return sparse.vstack([sparse.csr_array(slab) for slab in slabs], format="csr")
