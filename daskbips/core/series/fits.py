"""The loop over series."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from ..compiled import compiled, inlined, slow_to_compile
from ..distributions.distribution import sorted_quantile
from ..distributions.kernels import Kernel, pieces
from ..distributions.pair_sums import peak_curvature
from ..types import Array
from .borrowing import borrowed
from .errors import Minimum, standard_errors
from .ranking import Ranked, rank, unranked
from .rows import Series, series_of
from .smoothing import leverages_of, scale_at, smoothing_of
from .solving import fit_carefully, fit_quickly, narrow
from .traces import Traces, record
from .windows import Shape, Windows

STATUSES = ("ok", "empty", "too short", "collinear", "not converged", "wanders")
OK, EMPTY, TOO_SHORT, COLLINEAR, NOT_CONVERGED, WANDERS = range(6)
_LEAST_SCALE = 1e-145  # below it, variances underflow to zero


@dataclass(frozen=True)
class Method:
    kernel: str
    bandwidth: float | Literal["auto"]
    cov_type: str


class Fits(NamedTuple):
    """A row for each series. The first four have a column for each coefficient.

    Coefficients that are collinear hold one of the solutions that fit equally well.
    """

    coef: Array
    se: Array
    df: Array
    status: Array
    n: Array
    scale: Array

    @staticmethod
    def blank(count: int, slopes: int) -> Fits:
        coef, se, df = np.full((3, count, slopes + 1), np.nan)
        status = np.full((count, slopes + 1), EMPTY, np.int8)
        return Fits(coef, se, df, status, np.zeros(count, np.int64), np.full(count, np.nan))


def fit_series(
    X: Array, y: Array, w: Array | None, ends: Array, method: Method, traces: Traces | None = None
) -> Fits:
    """The series lie one after another, and stop before their ``ends``.

    If ``X`` has fewer rows than ``y``, each series has those same predictors. The errors assume
    independent rows. Any ``traces`` are filled in.
    """
    fits, shape = Fits.blank(len(ends), X.shape[1]), _shape(method.kernel)
    bandwidth = np.nan if isinstance(method.bandwidth, str) else float(method.bandwidth)
    rows = X, y, np.empty(0) if w is None else w, ends.astype(np.int64)
    traces = traces or Traces.blank(0, 0, 0)
    n = np.diff(ends, prepend=0).max(initial=0)
    room = np.empty((6, n)), np.empty((3, n), np.uint32), np.zeros((n + 1, 4))
    robust = method.cov_type != "iid"
    _fit_each(*rows, shape, bandwidth, robust, room=room, fits=fits, traces=traces)
    return fits


@cache
def _shape(kernel: str) -> Shape:
    own = pieces(kernel)
    return Shape(own.breaks, own.slope, own.curvature, peak_curvature(Kernel(kernel, 1.0)))


@compiled
@slow_to_compile("Compiling the solver for many series: about a minute, once on each machine.")
def _fit_each(
    X: Array,
    y: Array,
    w: Array,
    ends: Array,
    shape: Shape,
    bandwidth: float,
    robust: bool,
    room: tuple[Array, Array, Array],
    fits: Fits,
    traces: Traces,
) -> None:
    """All series work in the same ``room``."""
    numbers, integers, running = borrowed(room[0]), borrowed(room[1]), borrowed(room[2])
    shape = Shape(borrowed(shape[0]), borrowed(shape[1]), borrowed(shape[2]), shape.peak)
    windows = Windows(shape, integers[1], integers[2], numbers[5], running)
    coef, se, df = borrowed(fits.coef), borrowed(fits.se), borrowed(fits.df)
    traces = Traces(borrowed(traces[0]), borrowed(traces[1]), borrowed(traces[2]))
    for k in range(len(ends)):
        start, stop = ends[k - 1] if k else 0, ends[k]
        rows = series_of(X if len(X) < len(y) else X[start:stop], y[start:stop], w[start:stop])
        p, n = rows.z.shape
        series, ranked = _borrowed_series(rows), unranked(n, numbers, integers[0])
        fits.n[k], status = n, TOO_SHORT if n else EMPTY
        if n > p + 1:
            df[k] = n - p - 1
            fits.scale[k] = _fit(series, ranked, windows, bandwidth, robust, coef[k], se[k], df[k])
            status = OK if np.isfinite(fits.scale[k]) else NOT_CONVERGED
            if len(traces.scores) and fits.scale[k] > 0:
                record(series, ranked, traces, k)
        for j in range(X.shape[1] + 1):  # this last use of `rows` keeps `series` alive until here
            fits.status[k, j] = COLLINEAR if status == OK and not rows.estimable[j] else status


@inlined
def _borrowed_series(rows: Series) -> Series:
    y, w, z, centre, deviations, transform, estimable = rows
    own = borrowed(y), borrowed(w), borrowed(z), borrowed(centre), borrowed(deviations)
    return Series(*own, borrowed(transform), borrowed(estimable))


@inlined
def _fit(
    series: Series,
    ranked: Ranked,
    windows: Windows,
    bandwidth: float,
    robust: bool,
    coef: Array,
    se: Array,
    df: Array,
) -> float:
    """Fill in the coefficients and their errors. Returns the scale, or NaN on a failure."""
    (p, n), y = series.z.shape, series.y
    slopes = np.zeros(p)
    rank(series, slopes, ranked, np.False_)
    centre = sorted_quantile(ranked.e, ranked.cumulative, 0.5)
    if ranked.e[0] == ranked.e[-1]:
        coef[:], se[:] = 0.0, 0.0
        coef[0] = centre
        return 0.0
    for i in range(n):
        y[i], ranked.e[i] = y[i] - centre, ranked.e[i] - centre
    leverages = leverages_of(series)
    smoothing = smoothing_of(series, ranked, leverages)
    converged = fit_quickly(series, smoothing, ranked, windows, slopes)
    is_scored = converged and np.isnan(bandwidth)
    converged = converged or fit_carefully(series, smoothing, ranked, windows, slopes)
    if not np.isnan(bandwidth):
        converged = narrow(series, ranked, windows, slopes, bandwidth, scale_at(ranked, smoothing))
    scale, median = scale_at(ranked, smoothing), sorted_quantile(ranked.e, ranked.cumulative, 0.5)
    at = Minimum(series, ranked, smoothing, leverages, median, scale, bandwidth, is_scored)
    standard_errors(at, windows, robust, se, df)
    coef[0] = centre + median
    for m in range(len(series.centre)):
        coef[m + 1] = 0.0
        for j in range(p):
            coef[m + 1] += series.transform[j, m] * slopes[j]
        coef[0] -= coef[m + 1] * series.centre[m]
    is_in_range = np.isfinite(coef.sum() + se.sum()) and scale > _LEAST_SCALE
    return scale if converged and is_in_range else np.nan
