"""With a large tie in the response the slopes follow the bandwidth, which is itself an estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.inference.covariance import Moments
from ..core.ranks.partners import Partners
from ..core.ranks.rank_loss import residual_order
from ..core.ranks.residuals import Residuals
from ..core.types import Array
from .minimum import Minimum
from .subsampling import Subsampled

_STEP = 0.01


def widening(at: Minimum) -> Array:
    """The derivative of minus the gradient in the logarithm of the bandwidth."""
    kernel = at.bandwidths.working
    narrower, wider = (
        at.residuals.gradient(replace(kernel, bandwidth=kernel.bandwidth * np.exp(step)))
        for step in (-_STEP, _STEP)
    )
    return (narrower - wider) / (2 * _STEP)


def with_bandwidth_noise(
    sample: Subsampled, at: Minimum, moments: Moments, presence: Array
) -> Moments:
    """``presence`` is the factor on each drawn row's squared weight in the bandwidth's variance."""
    ties = sample.smoothing.ties_in_bandwidth
    if not ties.each:
        return moments
    order, points = residual_order(sample.rows, at.coef)
    rows, own = sample.rows[order], ties.influence(sample.rows.y[order], at.bandwidths.scale)
    weighted, change = rows.w**2 * presence[order] * own, at.factor * widening(at)
    partners = Partners.of(Residuals(points, rows.X), at.bandwidths.curvature)
    with_gradient = (
        2 * at.factor * partners.influence_total(at.bandwidths.working, rows.X, weighted)
    )
    half = np.outer(change, with_gradient + change * (weighted @ own) / 2)
    cross = moments.cross + change * (weighted @ np.sign(points.e - at.median.value))
    return replace(moments, meat=moments.meat + half + half.T, cross=cross)
