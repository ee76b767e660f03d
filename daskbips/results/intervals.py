"""Intervals about a fit's predictions."""

from dataclasses import replace

import numpy as np

from ..core.inference.prediction import HIGHEST_COVERAGE
from ..core.reliability import warn
from ..core.types import Array
from ..data.row_maps import Intervals, PredictionErrors
from .fit import AboutMeans, Fit
from .tables import critical_value

_ROWS_PER_COEFFICIENT = 3


def intervals(fit: Fit, level: float, kind: str, unknown: str) -> Intervals:
    linear = fit.reader.design, fit.coef, fit.intercept, "interval", unknown
    if kind == "confidence":
        if fit.covariance is None:
            raise ValueError('A penalised fit has no standard errors. Use kind="prediction".')
        margins = critical_value(level, fit.inference.df) * np.array([-1.0, 1.0])
        return Intervals(
            *linear, margins, _prediction_errors(fit.covariance, fit.inference.about_means)
        )
    if fit.quantiles is None:
        raise ValueError(
            "This model was saved in format version 1 or 2, which lack the residuals' quantiles. "
            'Refit it, or use kind="confidence".'
        )
    if level > HIGHEST_COVERAGE:
        raise ValueError(f"A prediction interval's level can be at most {HIGHEST_COVERAGE}.")
    rows = round(fit.quantiles.rows)
    if level > (most := (rows - 1) / (rows + 1)) + 1e-12:
        warn(
            f"The residuals of effectively {rows} rows cannot give a level of {level:g}: their "
            f"whole range holds about {most:.4g} of new rows. Lower the level, or fit more rows."
        )
    elif rows < _ROWS_PER_COEFFICIENT * (terms := 1 + np.count_nonzero(fit.coef)):
        warn(
            f"The fit follows its effectively {rows} rows too closely, with {terms} coefficients, "
            "so the intervals hold less than their level. Fit more rows, or fewer terms."
        )
    return Intervals(*linear, fit.quantiles.central_range(level), None)


def _prediction_errors(covariance: Array, about: AboutMeans | None) -> PredictionErrors:
    if about is None:
        return PredictionErrors.of(covariance)
    centred = covariance.copy()
    centred[0] = centred[:, 0] = about.first_row
    errors = PredictionErrors.of(centred)
    return replace(errors, centre=about.means + errors.centre)
