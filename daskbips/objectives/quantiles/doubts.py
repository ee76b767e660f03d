"""What a reader of a quantile fit must be told: that it is too far out, or rests on ties."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.algebra.forms import shares_along
from ...core.algebra.rows import Rows
from ...core.quantiles.densities import Curvature, Windows
from ...core.quantiles.heaps import UNEVEN
from ...core.ranks.ties import LARGE
from ...core.types import Array
from ...fitting.errors.finding import Finding
from ...fitting.preparing.problem import Problem
from ...results.doubts import TIED, Doubt
from .heaping import drawn_evenness
from .settling import QuantileProblem

_LEAST_BEYOND = 4  # `examples.reliability.quantiles` measures the coverage on either side
_LEAST_TIED = 10
_FAR_OVER = 2  # times the limit of unevenness
_AT_EDGE = 0.25  # of a coefficient's curvature


def few_beyond(problem: Problem, quantile: float) -> Iterator[Finding]:
    """For coefficients that rest mostly on rows whose fitted values have too few rows beyond them.

    The rows behind a fitted value are one over its leverage. Near the median few rows only make an
    interval wide, so less is asked there.
    """
    tail, rows = min(quantile, 1 - quantile), problem.rows
    beyond = tail / problem.leverages(problem.shares)
    if not (few := beyond < _LEAST_BEYOND * (1 - 2 * tail)).any():
        return
    part = rows.X[np.flatnonzero(few)].bordered_gram(rows.w[few])
    text = (
        f"Too few rows lie {'above' if quantile > 0.5 else 'below'} the {quantile:g} quantile to "
        f"place {{}}: about {np.median(beyond[few]):.2g} among those that decide a coefficient, "
        "such as a rare level's rows or a predictor's extremes. The fit there falls short of the "
        "quantile, and its standard errors may be far too small. Take a quantile nearer the "
        "median, merge rare levels, or use fewer terms or a spline of lower df."
    )
    shares = shares_along(part, np.eye(len(part)), problem.basis.jacobian.T)
    yield Finding("few beyond", shares > 0.5, text, warns=True)


def ties(
    posed: QuantileProblem, coef: Array, residuals: Rows, windows: Windows, curvature: Curvature
) -> Iterator[Finding]:
    """A fit that many rows lie on, or right beside, stays there while the data changes."""
    problem, hessian = posed.problem, curvature.hessian
    effects, bandwidth = windows.bread(hessian) @ problem.basis.jacobian.T, posed.loss.bandwidth
    remedy = "Take a quantile outside the tie, or LeastSquaresRegressor for the mean."
    if not bandwidth and _passes_through_tie(posed, residuals):
        on_fit = curvature.rows[np.abs(curvature.rows.y) <= posed.resolution]
        text = (
            f"The {posed.loss.quantile:g} quantile falls inside a tie{_tie(posed, residuals)[0]}, "
            "so many rows lie exactly on the fit. It stays there while the data changes, and the "
            "standard errors of {} mean nothing. "
        )
        which = shares_along(on_fit.X.bordered_gram(on_fit.w), hessian, effects) > 0.5
        # A tie's density is so high that its rows add no variance, though the other levels' may.
        rows = residuals[np.abs(residuals.y) <= posed.resolution]
        design = np.eye(len(hessian)), problem.basis.jacobian.T
        which |= shares_along(rows.X.bordered_gram(rows.w), *design) > LARGE
        yield Finding(TIED, which, text + ('Use bandwidth="auto".' if posed.step else remedy), True)
    for edge in posed.edges:
        rows = residuals[problem.subsample.y == edge]
        if bandwidth >= posed.step > 0 and rows.w.sum() <= LARGE:
            continue  # spread over its step, it is a value like the next
        widths = windows.half_widths_of(rows.X, hessian)
        each = (rows.w * windows.kernels(rows.y, k * widths).sum(axis=0) for k in (1, 0.5, 2))
        shares, *others = (shares_along(rows.X.bordered_gram(w), hessian, effects) for w in each)
        # Numeric predictors can spread the tie's residuals, and then any window finds one density.
        is_lumpy = np.abs(others - shares).max(axis=0) > shares / 3
        text = (
            f"The {posed.loss.quantile:g} quantile lies at or beside a tie ({rows.w.sum():.0%} of "
            f"the response is {edge:.10g}), so the standard errors of {{}} may be far too small. "
        )
        yield Finding(TIED, is_lumpy & (shares > _AT_EDGE), text + remedy, warns=True)
    drawn = None if posed.is_auto else drawn_evenness(posed, coef)
    if drawn and drawn.excess(bandwidth) > _FAR_OVER * UNEVEN:
        text = (
            "The response heaps on a few values near the fit, which sticks to one or jumps to the "
            'next. The standard errors of {} may be far too small. Use bandwidth="auto".'
        )
        yield Finding(TIED, np.ones(len(coef), bool), text, warns=True)


def smoothing_notes(posed: QuantileProblem, residuals: Rows) -> Iterator[Doubt]:
    """Where the smoothing is more than the user would take for granted."""
    if not (bandwidth := posed.loss.bandwidth):
        return
    tie, share = _tie(posed, residuals)
    effect = (
        f"The fit is that of the response spread evenly over {bandwidth:.4g}, so it can lie "
        "between the values that the response takes. bandwidth=0 gives those."
    )
    if share > LARGE:
        message = f"The {posed.loss.quantile:g} quantile falls inside a large tie{tie}. {effect}"
        yield Doubt(TIED, message, warns=share > 2 * LARGE)
    elif posed.is_auto and bandwidth > posed.step:
        yield Doubt(TIED, f"The response heaps on some values near the fit. {effect}")


def _tie(posed: QuantileProblem, residuals: Rows) -> tuple[str, float]:
    """The commonest response among the rows at the fit, in words, and its share of all rows."""
    y, at_fit = posed.problem.subsample.y, np.abs(residuals.y) <= posed.scored.bandwidth / 2
    values, codes = np.unique(y[at_fit], return_inverse=True)
    value = values[np.bincount(codes, residuals.w[at_fit]).argmax()] if len(values) else np.nan
    share = float(residuals.w @ (y == value))
    return f" ({share:.0%} of the response is {value:.10g})" * (share >= 0.01), share


def _passes_through_tie(posed: QuantileProblem, residuals: Rows) -> bool:
    """Any fit passes through as many rows as it has coefficients, and through their repeats."""
    y = posed.problem.subsample.y[np.abs(residuals.y) <= posed.resolution]
    most = np.unique(y, return_counts=True)[1].max(initial=0)
    return bool(most >= _LEAST_TIED or len(y) >= 2 * (posed.problem.data.width + 1) + _LEAST_TIED)
