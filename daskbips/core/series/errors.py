"""A series' standard errors: the estimator's sandwich, for the diagonal alone."""

from typing import NamedTuple

import numpy as np

from ..compiled import inlined, jitable
from ..distributions.distribution import between_rows
from ..inference.pooling import MOST_COLLINEAR, pooled_share
from ..inference.satterthwaite import degrees_of_mean_square
from ..ranks.bandwidths import working_and_curvature
from ..ranks.median import about_median, signs_about
from ..ranks.small_samples import iid_inflation
from ..ranks.ties import tie_influence
from ..solvers.newton import least_curvature
from ..types import Array
from .derivatives import descent_at, factorise, hessian_and_influence, solve, sorted_predictors
from .few_rows import degrees_of_freedom, hidden_noise, pivot
from .ranking import Ranked
from .rows import Series
from .smoothing import Smoothing
from .windows import Windows, suits_running_sums

_STEP = 0.01


class Minimum(NamedTuple):
    """Where a fit ended. The ``bandwidth`` is NaN if it is the ``scale``.

    If it ``is_scored``, the scores and windows are already those of that bandwidth.
    """

    series: Series
    ranked: Ranked
    smoothing: Smoothing
    leverages: Array
    median: float
    scale: float
    bandwidth: float
    is_scored: bool


@inlined
def standard_errors(at: Minimum, windows: Windows, robust: bool, errors: Array, df: Array) -> None:
    """Fill in those of the intercept and the slopes, in the user's coordinates, and ``df``."""
    series, ranked, w, scale = at.series, at.ranked, at.ranked.w, at.scale
    (p, n), squares = series.z.shape, (w * w).sum()
    target = scale if np.isnan(at.bandwidth) else at.bandwidth
    working, curvature = working_and_curvature(target, scale, 1 / squares)
    z, e, spare = sorted_predictors(series, ranked), ranked.e - at.median, np.empty(p)
    if not at.is_scored:
        descent_at(series, ranked, curvature, windows, spare)
    is_quick = suits_running_sums(e, windows)
    hessian, influence = hessian_and_influence(z, ranked, curvature, windows, is_quick)
    densities = np.maximum(ranked.densities, 0.0)
    if working != curvature:
        is_quick = descent_at(series, ranked, working, windows, spare)
        influence = hessian_and_influence(z, ranked, working, windows, is_quick)[1]
    signs = signs_about(ranked.e, at.median, scale)
    if robust:
        meat, cross = _robust_moments(w, signs, influence)
    else:
        meat, cross = _iid_moments(ranked, z, e, signs, (series.w * at.leverages).sum())
        df[:] = min(degrees_of_mean_square(series.w, series.w, at.leverages), n - p - 1)
        mean = between_rows((w * densities).sum(), windows.shape.peak / curvature, 1 / squares)
        for j in range(p):
            for k in range(p):
                hessian[j, k] = 2 * mean * (j == k)
    if len(at.smoothing.ties) and np.isnan(at.bandwidth):
        _add_bandwidth_noise(at, windows, signs, influence, meat, cross)
    factorise(hessian, least_curvature(max(scale, target)))
    density, shares = about_median(e, w, scale, 1 / squares, robust, 0.0)
    leverages, effects, raised = at.leverages[ranked.order], np.empty(n), 0.0
    hidden = hidden_noise(z, w, ranked.scores, densities, leverages) if robust else effects
    untied, noise, mean_curvature = _summaries(at, densities)
    for column in range(len(errors) - 1, -1, -1):
        for j in range(p):
            spare[j] = series.transform[j, column - 1] if column else 0.0
            for m in range(0 if column else len(series.centre)):
                spare[j] -= series.transform[j, m] * series.centre[m]
        if robust:
            _effects(z, spare, 0.0 if column else 1.0, effects)
            df[column] = degrees_of_freedom(z, w, leverages, effects)
        for j in range(0 if column else p):  # the median moves with the slopes at the rows near it
            for i in range(n):
                spare[j] -= shares[i] * z[j, i]
        solve(hessian, spare)
        variance = (
            0.0 if column else squares * (1 if robust else n / (n - p - 1)) / (2 * density) ** 2
        )
        for j in range(p):
            variance += 0.0 if column else spare[j] * cross[j] / density
            for k in range(p):
                variance += spare[j] * meat[j, k] * spare[k]
        if robust:
            _effects(z, spare, 0.0 if column else 1 / mean_curvature, effects)
            pooled = 0.0
            for i in range(n):
                variance += 4 * (w[i] * effects[i]) ** 2 * hidden[i]
                pooled += 4 * (w[i] * effects[i]) ** 2 * noise
            if not column:
                variance += raised
            added = pooled_share(df[column], untied, 1 / (n * squares)) * (pooled - variance)
            if column and added > 0 and _is_apart(series, column - 1):
                variance, raised = variance + added, raised + added * pivot(series)[column - 1] ** 2
        errors[column] = np.sqrt(max(variance, 0.0))


@jitable
def _effects(z: Array, direction: Array, constant: float, effects: Array) -> None:
    for i in range(len(effects)):
        effects[i] = constant
    for j in range(len(z)):
        for i in range(len(effects)):
            effects[i] += direction[j] * z[j, i]


@jitable
def _summaries(at: Minimum, densities: Array) -> tuple[float, float, float]:
    """The ``untied`` of `pooled_share`, the mean squared score, and the mean curvature."""
    untied = noise = curvature = 0.0
    for i in range(len(densities)):
        untied += at.series.w[i] * (at.series.y[i] != 0)
        noise += at.ranked.w[i] * at.ranked.scores[i] ** 2
        curvature += 2 * at.ranked.w[i] * densities[i]
    return untied if 0 < untied <= 0.5 else 1.0, noise, curvature


@jitable
def _is_apart(series: Series, column: int) -> bool:
    precision = 0.0
    for j in range(len(series.z)):
        precision += (series.transform[j, column] * series.deviations[column]) ** 2
    return precision < MOST_COLLINEAR


@jitable
def _robust_moments(w: Array, signs: Array, influence: Array) -> tuple[Array, Array]:
    """The ``meat`` and ``cross`` of `RankMoments`."""
    p, n = influence.shape
    meat, cross = np.empty((p, p)), np.empty(p)
    for j in range(p):
        total = 0.0
        for i in range(n):
            total += w[i] ** 2 * signs[i] * influence[j, i]
        cross[j] = 2 * total
        for k in range(j + 1):
            total = 0.0
            for i in range(n):
                total += w[i] ** 2 * influence[j, i] * influence[k, i]
            meat[j, k] = meat[k, j] = 4 * total
    return meat, cross


@jitable
def _iid_moments(
    ranked: Ranked, z: Array, e: Array, signs: Array, leverage: float
) -> tuple[Array, Array]:
    (p, n), w, scores = z.shape, ranked.w, ranked.scores
    noise = 4 * (w * scores**2).sum() * iid_inflation(np.abs(e), w, n, p, leverage)
    meat, cross, with_sign = np.zeros((p, p)), np.zeros(p), 2 * (w * scores * signs).sum()
    for j in range(p):
        for i in range(n):
            cross[j] += with_sign * w[i] ** 2 * z[j, i]
            for k in range(p):
                meat[j, k] += noise * w[i] ** 2 * z[j, i] * z[k, i]
    return meat, cross


@inlined
def _add_bandwidth_noise(
    at: Minimum, windows: Windows, signs: Array, influence: Array, meat: Array, cross: Array
) -> None:
    """With a large tie the slopes follow the bandwidth, as in `fitting.bandwidth_noise`."""
    ranked, smoothing, (p, n) = at.ranked, at.smoothing, influence.shape
    y, own = at.series.y[ranked.order], np.zeros(n)
    for tie in smoothing.ties:
        own = own + tie_influence(y, tie, at.scale, smoothing.phase, smoothing.distance)
    narrower, wider = np.empty(p), np.empty(p)
    descent_at(at.series, ranked, at.scale * np.exp(-_STEP), windows, narrower)
    descent_at(at.series, ranked, at.scale * np.exp(_STEP), windows, wider)
    for k in range(p):
        change, shared = (wider[k] - narrower[k]) / (2 * _STEP), 0.0
        for i in range(n):
            weighted = ranked.w[i] ** 2 * own[i]
            shared += weighted * (2 * influence[k, i] + change * own[i] / 2)
            cross[k] += change * weighted * signs[i]
        for j in range(p):
            half = (wider[j] - narrower[j]) / (2 * _STEP) * shared
            meat[j, k] += half
            meat[k, j] += half
