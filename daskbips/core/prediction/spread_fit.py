"""The `Spread` of a fit's residuals, as in the locally weighted intervals of Lei et al. (2018).

`examples/reliability/predictions.py` measures what the constants give.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.rows import Rows
from ..distributions.distribution import Distribution
from ..types import Array
from .quantiles import LEVELS, ResidualQuantiles
from .scale_regression import fit_log_scale
from .scale_terms import ScaleTerms
from .spread import WIDEST_LOG, Spread

_FEWEST_ROWS, _MOST_ROWS = 50, 100_000
_MOST_LEVERAGE = 0.6
_COMMON_TAIL, _SIDE_TAIL = 0.4, 0.08
_NEAR, _FAR = 0.1, 30.0  # in common scales
_ROWS_IN_TAIL = 3
_AT_EDGE = 0.05


@dataclass(frozen=True)
class FittedRows:
    """``rows`` in the user's coordinates, weighted to stand for the data, and the fit to them.

    The scale is fitted with ``weights``. ``terms`` names the term of each column,
    and ``overall`` describes the residuals of all the data.
    """

    rows: Rows
    weights: Array
    leverages: Array
    intercept: float
    slopes: Array
    terms: Sequence[str]
    overall: ResidualQuantiles


def fit_spread(fit: FittedRows) -> Spread | None:
    """None if the rows do not show that their scales differ."""
    rows, w, leverages = _single_rows(fit)
    fitted = rows.X.predictions(fit.slopes) + fit.intercept
    e = rows.y - fitted
    # A row of high leverage hides its error, and a level's only row all of it.
    errors = e / np.sqrt(1 - np.minimum(leverages, _MOST_LEVERAGE))
    w = w * (leverages < _MOST_LEVERAGE)
    untied = w * ~_is_commonest(rows.y, w)
    if untied.sum() ** 2 <= _FEWEST_ROWS * (untied @ untied):
        return None
    typical = Distribution.of(abs(errors), untied).median()
    if typical <= 1e-14 * np.median(abs(fitted) + abs(fit.intercept)):  # an exact fit's rounding
        return None
    terms = ScaleTerms.of(rows.X, fitted, w / w.sum(), fit.terms)
    coef, pulled = _fit_sides(terms, errors / typical, w, untied)
    if not coef.any():
        return None
    spread = _centred(terms, coef, rows, fitted)
    scales = spread.scales(rows.X, fitted) / np.exp(pulled)
    standardised = e / np.where(e < 0, *scales.T)
    return replace(spread, values=_quantiles(standardised, rows, typical, fit))


def _single_rows(fit: FittedRows) -> tuple[Rows, Array, Array]:
    """The rows, weights and leverages, each as often as it counts; a random part if too many."""
    rows = fit.rows
    copies = np.ones(len(rows), int) if rows.copies is None else rows.copies.astype(int)
    counts = np.random.default_rng(0).binomial(copies, min(_MOST_ROWS / copies.sum(), 1.0))
    index = np.repeat(np.arange(len(rows)), counts)
    single = Rows(rows.X, rows.y, rows.per_copy(rows.w))
    return single[index], rows.per_copy(fit.weights)[index], fit.leverages[index]


def _is_commonest(y: Array, w: Array) -> Array:
    """Marks a value that a quarter of the rows share, as zero often is. It tells of no scale."""
    values, places = np.unique(y, return_inverse=True)
    totals = np.bincount(places, w)
    return (y == values[totals.argmax()]) & (totals.max() > w.sum() / 4)


def _fit_sides(terms: ScaleTerms, errors: Array, w: Array, untied: Array) -> tuple[Array, Array]:
    """A scale common to both sides, which outliers hardly move, and each tail's departure from it.

    The departures follow a skew that varies, and a segment that the fit misses on one side.
    """
    common = fit_log_scale(terms, np.log(np.clip(abs(errors), 1e-3, 1e9)), untied, _COMMON_TAIL)
    errors = errors / np.exp(np.clip(terms @ common.coef, -WIDEST_LOG, WIDEST_LOG))
    w = w * (abs(errors) < _FAR)
    sides = [
        fit_log_scale(terms, np.log(np.clip(sign * errors, _NEAR, _FAR)), w, _SIDE_TAIL)
        for sign in (-1, 1)
    ]
    # A side that is fitted takes over the rows' pulls on the common scale.
    pulled = [side.pulled if side.coef.any() else common.pulled for side in sides]
    return np.column_stack([common.coef + side.coef for side in sides]), np.column_stack(pulled)


def _centred(terms: ScaleTerms, coef: Array, rows: Rows, fitted: Array) -> Spread:
    """Scales about one, held to the range of all but the most extreme rows."""
    slopes, (first, *rest) = terms.slopes_and_curves(coef)
    logs = rows.X.predictions(slopes) + sum(curve(rows.X, fitted) for curve in (first, *rest))
    least, middle, most = np.quantile(logs, [0.0005, 0.5, 0.9995], axis=0)
    curves = replace(first, heights=first.heights - middle), *rest
    least, most = np.clip([least - middle, most - middle], -WIDEST_LOG, WIDEST_LOG)
    return Spread(slopes, curves, least, most, np.empty(0), _edges(rows))


def _edges(rows: Rows) -> Array:
    """A floor or a cap, such as zero hours or full marks."""
    ends = rows.y.min(), rows.y.max()
    return np.array([end for end in ends if rows.w @ (rows.y == end) > _AT_EDGE * rows.w.sum()])


def _quantiles(standardised: Array, rows: Rows, typical: float, fit: FittedRows) -> Array:
    """Tails too far out for a subsample to show grow as those of all rows' residuals do."""
    size, terms = rows.effective_size, 1 + np.count_nonzero(fit.slopes)
    points, overall = Distribution.of(standardised, rows.w), fit.overall.values
    values = ResidualQuantiles.of(points, typical, np.zeros_like, size, 1, False).values
    # A new row lacks the slopes' pull, which for least squares is in proportion to the residual.
    values *= 1 + (terms - 1) / max(fit.overall.rows - terms, 1)
    if fit.overall.rows > 1.01 * size:
        last = np.searchsorted(LEVELS, _ROWS_IN_TAIL / max(size, _FEWEST_ROWS))
        for own, whole in ((values, overall), (values[::-1], overall[::-1])):
            if own[last] * whole[last] > 0 and abs(whole[last]) > _NEAR * typical:
                own[:last] = own[last] * whole[:last] / whole[last]
    return np.sort(values)
