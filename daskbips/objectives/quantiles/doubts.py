"""What a reader of a quantile fit must be told: that it is too far out, or inside a tie."""

from __future__ import annotations

import numpy as np

from ...core.algebra.forms import shares_along
from ...core.algebra.rows import Rows
from ...core.quantiles.densities import Curvature, Windows
from ...core.ranks.ties import LARGE
from ...core.types import Array
from ...fitting.errors.finding import Finding
from ...fitting.preparing.problem import Problem
from ...results.doubts import TIED, Doubt
from .settling import QuantileProblem

_LEAST_BEYOND = 4  # `examples.reliability.quantiles` measures the coverage on either side
_LEAST_TIED = 5


def few_beyond(problem: Problem, quantile: float) -> Finding:
    """The rows behind a coefficient are one over their mean leverage.

    Near the median few rows only make an interval wide, so less is asked there.
    """
    tail, leverages = min(quantile, 1 - quantile), problem.leverages(problem.shares)
    least, beyond = _LEAST_BEYOND * (1 - 2 * tail), np.full(problem.data.width + 1, np.inf)
    if tail < least * leverages.max():
        spread = problem.rows.X.bordered_gram(problem.rows.w * leverages)
        beyond = tail / shares_along(spread, np.eye(len(spread)), problem.basis.jacobian.T)
    text = (
        f"Too few rows lie {'above' if quantile > 0.5 else 'below'} the {quantile:g} quantile to "
        f"place {{}}: as few as {beyond.min():.2g} for a coefficient. The fit there falls short of "
        "the quantile, and its standard errors may be far too small. Take a quantile nearer the "
        "median, merge rare levels, or use fewer terms."
    )
    return Finding("few beyond", beyond < least, text, warns=True)


def ties(
    posed: QuantileProblem, residuals: Rows, windows: Windows, curvature: Curvature
) -> tuple[list[Finding], tuple[Doubt, ...]]:
    """A fit that many rows lie on stays there as the data changes. Smoothing interpolates."""
    rows, quantile = curvature.rows, posed.loss.quantile
    y, on_fit = posed.problem.subsample.y, np.abs(residuals.y) <= posed.scored.bandwidth / 2
    values, codes = np.unique(y[on_fit], return_inverse=True)
    value = values[np.bincount(codes, residuals.w[on_fit]).argmax()] if len(values) else np.nan
    share = float(residuals.w @ (y == value))
    tie = f"{share:.0%} of the response is {value:.10g}"
    if posed.loss.bandwidth >= posed.step and posed.loss.bandwidth > 0:
        message = (
            f"The {quantile:g} quantile falls inside a large tie: {tie}. The fit is that of the "
            f"response spread evenly over {posed.loss.bandwidth:g}, so it lies between the values "
            "that the response takes. bandwidth=0 gives those."
        )
        return [], (Doubt(TIED, message, warns=share > 2 * LARGE),) if share > LARGE else ()
    tied = rows[np.abs(rows.y) <= posed.scored.bandwidth / 2]
    which = np.zeros(len(curvature.hessian), bool)
    if _is_tie(posed, residuals, on_fit):
        effects = windows.bread(curvature.hessian) @ posed.problem.basis.jacobian.T
        which = shares_along(tied.X.bordered_gram(tied.w), curvature.hessian, effects) > 0.5
    remedy = "Take a quantile outside the tie, or LeastSquaresRegressor for the mean."
    text = (
        f"The {quantile:g} quantile falls inside a tie{f' ({tie})' * (share >= 0.01)}, so many "
        "rows lie exactly on the fit. It stays there while the data changes, and the standard "
        "errors of {} mean nothing. " + ('Use bandwidth="auto".' if posed.step else remedy)
    )
    return [Finding(TIED, which, text, warns=True)], ()


def _is_tie(posed: QuantileProblem, residuals: Rows, on_fit: Array) -> bool:
    """Any fit passes through as many rows as it has coefficients."""
    return int(on_fit.sum()) >= posed.problem.data.width + 1 + _LEAST_TIED
