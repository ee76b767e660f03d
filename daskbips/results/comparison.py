"""The levels of a column against its reference: the baseline, the differences and the lifts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.prediction.quantiles import central_range
from ..core.reliability import warn
from ..core.types import Array
from ..data.arms import Arms
from .doubts import TIED
from .fit import Fit
from .tables import critical_value, student_columns
from .wald import combinations_df, unreliable_terms

_LIFTS = ("lift", "lift_lower", "lift_upper")
_CLEAR_OF_ZERO = 1.5  # half-widths of the baseline's 95% interval: about three standard errors
_WIDE, _SKEWED = (
    0.5,
    1.5,
)  # the scale over the baseline; the upper decile's residual over the lower's


@dataclass(frozen=True)
class Means:
    """Over a ``count`` of rows: the absorbed ``effects``, and the predictors' ``columns``.

    Those have a row for the predictors as they are, and then one with every row at each level.
    """

    columns: Array
    effects: float
    count: float


def comparison(fit: Fit, arms: Arms, found: Means, level: float) -> pd.DataFrame:
    assert fit.covariance is not None
    means = found.columns
    steps = np.pad(means[2:] - means[1], ((0, 0), (1, 0)))
    if caveat := unreliable_terms(fit, np.asarray(steps.any(axis=0))):
        warn(caveat)
    variances = np.maximum(np.sum(steps @ fit.covariance * steps, axis=1), 0)
    df = np.minimum(combinations_df(fit, steps), fit.inference.most_df)
    columns = student_columns(steps @ fit.coefficients, np.sqrt(variances), level, df)
    baseline = float(fit.intercept + means[1] @ fit.coef + found.effects)
    table = pd.DataFrame({"baseline": baseline, **columns}, index=pd.Index(arms.values[1:]))
    base, reason = _logarithm_of(fit)
    reason = reason or _tie(fit)
    lifts = np.full((3, len(table)), np.nan)
    if reason is None and base is not None:
        with np.errstate(over="ignore"):
            lifts = np.expm1(np.log(base) * table[["coef", "ci_lower", "ci_upper"]].to_numpy().T)
    elif reason is None:
        variance, covariances, own_df = _baseline_errors(fit, means, steps)
        if fit.absorption is not None:  # a part of the rows may have only their own effects
            variance += fit.scale**2 * max(1 / found.count - 1 / fit.n_samples, 0)
        margin = critical_value(0.95, own_df) * np.sqrt(variance)
        if baseline > _CLEAR_OF_ZERO * margin:
            moments = variances / baseline**2, covariances / baseline**2, variance / baseline**2
            lifts = _fieller(columns["coef"] / baseline, *moments, critical_value(level, df))
            _warn_of_stretch(fit, baseline)
        else:
            reason = (
                f"the baseline, {baseline:.3g} ± {margin:.2g}, is not clearly above zero. Read the "
                "difference in coef; or fit a response that is positive, with more rows if it is "
                "rare."
            )
    if reason is not None:
        warn(f"The lift is NaN, as {reason}")
    return table.assign(**dict(zip(_LIFTS, lifts, strict=True)))


def _logarithm_of(fit: Fit) -> tuple[float | None, str | None]:
    """The base, if the response is a logarithm; and why it has no lift, if it has none."""
    if fit.reader.response is None:
        return None, None
    from ..data.formula.syntax.scales import keeps_ratios, logarithm_base

    expression = fit.reader.response.expression
    if (base := logarithm_base(expression.text, expression.is_column)) is not None:
        return base, None
    if keeps_ratios(expression.text, expression.is_column):
        return None, None
    return None, (
        f"a percent change in {expression.text} is none in the quantity itself. Fit that with "
        "LeastSquaresRegressor, or its log() if it is never zero."
    )


def _tie(fit: Fit) -> str | None:
    """A quantile fit also notes mere heaps, which leave its value meaningful.

    An MM fit reports a tie of over half as an exact fit.
    """
    ties = [
        doubt
        for doubt in fit.doubts
        if doubt.kind == TIED or (doubt.kind == "exact fit" and "response is" in doubt.message)
    ]
    if not any(doubt.warns or "large tie" in doubt.message or fit.loss == "rank" for doubt in ties):
        return None
    remedy = "a quantile beyond the tie" if fit.quantile else "the other rows alone"
    return (
        "much of the response is one value, and this fit's difference is then no share of its "
        f"baseline. For a lift fit LeastSquaresRegressor, or {remedy}."
    )


def _warn_of_stretch(fit: Fit, baseline: float) -> None:
    """On an amount that is skewed and reaches down to zero, an effect can hardly be a shift."""
    if fit.loss not in ("rank", "bisquare") or fit.scale < _WIDE * baseline:
        return
    if fit.quantiles is not None:
        low, high = central_range(fit.quantiles.values, 0.8)
        if high < -_SKEWED * low:
            return
    warn(
        f"The lift is a typical shift over a typical {fit.response_name}. That response varies "
        "about as much as its own size, so an effect probably multiplies it, and this lift then "
        "falls short. Fit its log(), or a QuantileRegressor, or LeastSquaresRegressor for the mean."
    )


def _baseline_errors(fit: Fit, means: Array, steps: Array) -> tuple[float, Array, float]:
    """Its variance, its covariance with each difference, and its degrees of freedom.

    With absorbed effects it is the rows' mean fitted value, plus the step from the rows as they
    are to the reference. Files before version 7 lack that mean's errors.
    """
    assert fit.covariance is not None
    covariance, about = fit.covariance.copy(), fit.inference.about_means
    row = np.append(1.0, means[1] - means[0] * (fit.absorption is not None))
    df = min(float(np.min(combinations_df(fit, row[None]))), fit.inference.most_df)
    if about is not None:
        covariance[0] = covariance[:, 0] = about.first_row
        row[1:] -= about.means
    elif fit.absorption is not None:
        covariance[0, 0] = fit.scale**2 / fit.n_samples
    return max(row @ covariance @ row, 0.0), steps @ covariance @ row, df


def _fieller(ratio: Array, above: Array, between: Array, below: float, critical: Array) -> Array:
    """A ratio and the ends of its interval, by Fieller's theorem.

    The variances ``above`` and ``below`` the line, and their covariance, are relative to the
    denominator's square. The interval holds zero exactly when the numerator's does.
    """
    squared = np.square(critical)
    a, b, c = 1 - squared * below, ratio - squared * between, ratio**2 - squared * above
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(np.maximum(b**2 - a * c, 0))
        ends = np.where(a > 0, [(b - root) / a, (b + root) / a], [[-np.inf], [np.inf]])
    return np.array([ratio, *ends])
