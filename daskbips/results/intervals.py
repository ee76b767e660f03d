"""Intervals about a fit's predictions."""

from dataclasses import replace

import numpy as np

from ..core.algebra.matrix import Norm
from ..core.prediction.quantiles import HIGHEST_COVERAGE, central_range
from ..core.reliability import warn
from ..core.types import Array
from ..data.row_maps import (
    ConfidenceMargins,
    CriticalValues,
    Intervals,
    PredictionErrors,
    PredictionMargins,
)
from .effects import refuse_absorbed
from .fit import AboutMeans, Fit, Inference
from .tables import critical_value
from .wald import unreliable_terms

_ROWS_PER_COEFFICIENT = 3
_TABLE = 1025  # entries, which give a critical value to seven digits


def intervals(fit: Fit, level: float, kind: str, unknown: str) -> Intervals:
    refuse_absorbed(fit, "intervals for rows, as the effects have no standard errors")
    linear = fit.reader.design, fit.coef, fit.intercept, "interval", unknown
    if kind == "prediction":
        return Intervals(*linear, _prediction_margins(fit, level))
    if (margins := _confidence_margins(fit, level)) is None:
        raise ValueError('A penalised fit has no standard errors. Use kind="prediction".')
    if caveat := unreliable_terms(fit, np.ones(len(fit.names), bool)):
        warn(f"{caveat} So is the confidence interval of each row that depends on them.")
    return Intervals(*linear, margins)


def _confidence_margins(fit: Fit, level: float) -> ConfidenceMargins | None:
    if fit.covariance is None:
        return None
    errors = _prediction_errors(fit.covariance, fit.inference.about_means)
    return ConfidenceMargins(errors, _critical_values(fit.inference, fit.covariance, level))


def _critical_values(
    inference: Inference, covariance: Array, level: float
) -> CriticalValues | float:
    freedom = inference.freedom
    if freedom is None or freedom.is_plenty or not covariance[0, 0] > 0:
        return float(critical_value(level, np.min(inference.each_df)))
    own = np.abs(covariance.diagonal())
    variances = tuple((v[0], Norm(np.diag(np.sqrt(v[1:])))) for v in (own, own / freedom.each))
    matrices = [m for m in (freedom.working, freedom.leveraged) if m is not None]
    inverse_df = np.linspace(1 / inference.most_df, 1 / freedom.each.min(), _TABLE)
    logarithms = np.log(critical_value(level, 1 / inverse_df))
    return CriticalValues(
        variances, tuple(map(PredictionErrors.of, matrices)), inverse_df, logarithms
    )


def _prediction_margins(fit: Fit, level: float) -> PredictionMargins:
    if fit.quantiles is None:
        raise ValueError(
            "This model was saved in format version 1 or 2, which lack the residuals' quantiles. "
            'Refit it, or use kind="confidence".'
        )
    if level > HIGHEST_COVERAGE:
        raise ValueError(f"A prediction interval's level can be at most {HIGHEST_COVERAGE}.")
    rows, terms = round(fit.quantiles.rows), 1 + int(np.count_nonzero(fit.coef))
    if level > (most := (rows - 1) / (rows + 1)) + 1e-12:
        warn(
            f"The residuals of effectively {rows} rows cannot give a level of {level:g}: their "
            f"whole range holds about {most:.4g} of new rows. Lower the level, or fit more rows."
        )
    elif fit.alpha is not None:
        if rows < _ROWS_PER_COEFFICIENT * terms:
            warn(
                f"With {terms - 1} slopes on effectively {rows} rows, the intervals rest on a "
                "large correction for overfitting, and are rough. Check them on other rows."
            )
    elif rows < _ROWS_PER_COEFFICIENT * terms:
        warn(
            f"The fit follows its effectively {rows} rows too closely, with {terms} coefficients, "
            "so the intervals hold less than their level. Fit more rows, or fewer terms."
        )
    if fit.quantiles.spread is None:
        return PredictionMargins(central_range(fit.quantiles.values, level))
    spread = fit.quantiles.spread.get()
    quantiles = central_range((spread or fit.quantiles).values, level)
    # No row gets less than the quantiles. So as not to widen the average, they must serve every
    # row of ordinary leverage: by a usual rule, up to three times the mean.
    noise = 1 - 3 * terms / max(rows, 3 * terms)
    return PredictionMargins(quantiles, spread, _confidence_margins(fit, level), noise)


def _prediction_errors(covariance: Array, about: AboutMeans | None) -> PredictionErrors:
    if about is None:
        return PredictionErrors.of(covariance)
    centred = covariance.copy()
    centred[0] = centred[:, 0] = about.first_row
    errors = PredictionErrors.of(centred)
    return replace(errors, centre=about.means + errors.centre)
