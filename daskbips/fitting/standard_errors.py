"""From a fit's large-sample moments to the covariance that it reports."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.inference.clustered import combined_variance
from ..core.inference.covariance import (
    Moments,
    inverse_hessian,
    row_moments,
    sandwich,
    slopes_part,
)
from ..core.inference.influence import FinalFit
from ..core.inference.leverage import hidden_share, iid_inflation, score_noise
from ..core.inference.location import Median
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.partners import Partners
from ..core.ranks.rank_loss import residual_order
from ..core.ranks.residuals import Residuals
from ..core.ranks.sketch import Binning, Grid, Sketch
from ..core.ranks.ties import Ties
from ..core.types import Array
from .clustering import sum_by_cluster
from .subsampling import Subsampled

_NEGLIGIBLE = 1e-3  # a leverage


@dataclass(frozen=True)
class Minimum:
    """Where a fit ended, and the loss that it minimised.

    ``residuals`` are those of the rows in that loss, and ``sketch`` has them on ``grid`` if they
    were binned. A drawn row's ``presence`` is the factor on its squared weight in the variance of
    the slopes: one if the loss is the subsample's, and its probability if the loss is the data's.
    The loss was multiplied by ``factor``.
    """

    coef: Array
    bandwidths: Bandwidths
    median: Median
    moments: Moments
    residuals: Residuals
    cov_type: str
    presence: Array
    grid: Grid | None = None
    sketch: Sketch | None = None
    within_blocks: bool = False
    factor: float = 1.0


@dataclass(frozen=True)
class Errors:
    """The ``covariance`` in working coordinates, and Student's degrees of freedom for it.

    ``leveraged`` is the same with each row's part multiplied by its leverage, unless those are all
    negligible. With two ways of ``clusters``, ``one_way`` has the covariance under each alone.
    """

    covariance: Array
    df: int
    bread: Array
    leveraged: Array | None = None
    clusters: tuple[int, ...] = ()
    one_way: list[Array] = field(default_factory=list)


def standard_errors(
    sample: Subsampled, at: Minimum, bread: Array | None = None, extra: Array | float = 0.0
) -> Errors:
    """``bread`` and ``extra`` are as in `sandwich`."""
    bread = inverse_hessian(at.moments, at.bandwidths) if bread is None else bread
    if sample.draw.rows.clusters is not None:
        return _clustered_errors(sample, at, bread, extra)
    width, leveraged = len(at.coef), None
    size = sample.data.survey.count if at.sketch is not None else len(sample.rows)
    df, moments = size - width - 1, at.moments
    if at.cov_type == "iid":
        factor = iid_inflation(at.residuals.points, size, width)
        moments = replace(moments, meat=factor * moments.meat)
    else:
        hidden, weighted = _leverage_meats(sample, at, clustered=False)
        moments = replace(moments, meat=moments.meat + hidden)
        if weighted is not None:
            leveraged = slopes_part(weighted, bread, at.median)
    moments = replace(moments, sign_variance=moments.sign_variance * size / df)
    moments = _with_bandwidth_noise(sample, at, moments)
    return Errors(sandwich(moments, bread, at.median, extra), df, bread, leveraged)


def _clustered_errors(
    sample: Subsampled, at: Minimum, bread: Array, extra: Array | float
) -> Errors:
    grid = at.grid or Grid.covering(at.residuals.points, at.bandwidths.scale)
    binning = Binning.at(sample.basis, at.coef, grid)
    ties, deviations = _ties_in_bandwidth(sample), sample.data.survey.covariance.diagonal() ** 0.5
    fit = FinalFit(sample.basis, binning, at.bandwidths, at.median.value, ties, deviations)
    sketch = None if at.within_blocks else at.sketch or binning.sketch(sample.draw.rows)
    clustered = sum_by_cluster(sample, fit, sketch)
    rest = _noise_of_draw(sample, at)
    rest = replace(rest, meat=rest.meat + _leverage_meats(sample, at, clustered=True)[0])
    # From the sign, the bandwidth and the gradient at that bandwidth, to the sign and the gradient.
    mapping = np.delete(np.eye(len(at.coef) + 2), 1, axis=1)
    mapping[1, 1:] = _widening(at) if fit.ties.each else 0.0
    variances = [mapping.T @ variance @ mapping for variance in clustered.variances]

    def covariance(variance: Array) -> Array:
        own = Moments(rest.hessian, variance[1:, 1:], variance[1:, 0], variance[0, 0])
        return sandwich(Moments.total([own.scaled(at.factor), rest]), bread, at.median, extra)

    one_way = [covariance(variance) for variance in variances[:2] if len(variances) > 1]
    counts = clustered.counts
    return Errors(
        covariance(combined_variance(variances)), min(counts) - 1, bread, None, counts, one_way
    )


def _noise_of_draw(sample: Subsampled, at: Minimum) -> Moments:
    """What drawing the subsample adds. Rows are drawn one by one, whatever their clusters."""
    width, unseen = len(at.coef), at.presence - sample.draw.probabilities
    none = Moments(np.zeros((width, width)), np.zeros((width, width)), np.zeros(width), 0.0)
    if not unseen.any():
        return none
    order, points = residual_order(sample.rows, at.coef)
    residuals, v = Residuals(points, sample.rows.X[order]), points.w**2 * unseen[order]
    moments = row_moments(residuals, at.bandwidths, "robust", at.median.value, v)
    if at.sketch is not None:  # the median and the bandwidth are the data's
        return replace(none, meat=moments.meat)
    return _with_bandwidth_noise(sample, at, moments, unseen)


def _leverage_meats(
    sample: Subsampled, at: Minimum, clustered: bool
) -> tuple[Array | float, Array | None]:
    """The variance that rows hide by fitting themselves, and the meat weighted by leverage.

    Clustered errors have a small-sample factor of their own, so there the first is left to the
    rows of very high leverage.
    """
    rows, points = sample.rows, at.residuals.points
    w = rows.w if at.sketch is None else sample.draw.rows.w / sample.data.survey.count
    leverages = np.minimum(w * at.presence * sample.unit_leverages, 1.0)
    if leverages.max() < _NEGLIGIBLE**2:
        return 0.0, None
    e, v = rows.y - rows.X @ at.coef, 4 * at.factor**2 * w**2 * at.presence
    shares = hidden_share(leverages) * (leverages if clustered else 1.0)
    hidden = shares * score_noise(e, points, at.bandwidths)
    if clustered or leverages.max() < _NEGLIGIBLE:
        return rows.X.gram(v * hidden), None
    squares = np.interp(e, points.e, points.scores(at.bandwidths.working)) ** 2
    return rows.X.gram(v * hidden), rows.X.gram(v * leverages * (squares + hidden))


def _ties_in_bandwidth(sample: Subsampled) -> Ties:
    return sample.smoothing.ties if sample.smoothing.bandwidth is None else Ties()


def _widening(at: Minimum) -> Array:
    """The derivative of minus the gradient in the logarithm of the bandwidth."""
    kernel = at.bandwidths.working
    narrower, wider = (
        replace(kernel, bandwidth=kernel.bandwidth * np.exp(t)) for t in (-0.01, 0.01)
    )
    return (at.residuals.gradient(narrower) - at.residuals.gradient(wider)) / 0.02


def _with_bandwidth_noise(
    sample: Subsampled, at: Minimum, moments: Moments, presence: Array | None = None
) -> Moments:
    """With a large tie the slopes follow the bandwidth, which is itself an estimate."""
    ties = _ties_in_bandwidth(sample)
    if not ties.each:
        return moments
    if presence is None:
        presence = at.presence if at.sketch is None else sample.draw.probabilities
    order, points = residual_order(sample.rows, at.coef)
    rows, kernel = sample.rows[order], at.bandwidths.working
    own = ties.influence(rows.y, at.bandwidths.scale)
    weighted = rows.w**2 * presence[order] * own
    partners = Partners.of(Residuals(points, rows.X), at.bandwidths.curvature)
    with_gradient = 2 * at.factor * partners.influence_total(kernel, rows.X, weighted)
    widening = at.factor * _widening(at)
    half = np.outer(widening, with_gradient + widening * (weighted @ own) / 2)
    with_sign = weighted @ np.sign(points.e - at.median.value)
    return replace(
        moments, meat=moments.meat + half + half.T, cross=moments.cross + widening * with_sign
    )
