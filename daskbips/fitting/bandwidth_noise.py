"""With a large tie in the response the slopes follow the bandwidth, which is itself an estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.inference.covariance import Moments
from ..core.inference.location import signs_about
from ..core.ranks.kernels import Kernel
from ..core.ranks.partners import Partners
from ..core.ranks.rank_loss import residual_order, sorted_residuals
from ..core.ranks.residuals import Residuals
from ..core.types import Array
from .minimum import Minimum
from .subsampling import Subsampled

_STEP = 0.01


def widening(sample: Subsampled, at: Minimum) -> Array:
    """The derivative of minus the gradient in the logarithm of the bandwidth."""
    kernel = at.bandwidths.working
    change = _widening(at.residuals, kernel)
    if at.binned_at is None:
        return change
    # The subsample shows what the last step has changed since.
    after, before = (sorted_residuals(sample.rows, coef) for coef in (at.coef, at.binned_at))
    return change + _widening(after, kernel) - _widening(before, kernel)


def with_bandwidth_noise(
    sample: Subsampled, at: Minimum, moments: Moments, presence: Array
) -> Moments:
    """``presence`` is the factor on each drawn row's squared weight in the bandwidth's variance."""
    ties = sample.smoothing.ties_in_bandwidth
    if not ties.each:
        return moments
    rows = sample.rows
    if at.sketch is not None and sample.balanced is not None:
        rows, presence = (
            sample.basis.to_working(sample.balanced.rows),
            sample.balanced.probabilities,
        )
    order, points = residual_order(rows, at.coef)
    rows, own = rows[order], ties.influence(rows.y[order], at.bandwidths.scale)
    weighted, change = rows.w**2 * presence[order] * own, at.factor * widening(sample, at)
    partners = Partners.of(Residuals(points, rows.X), at.bandwidths.curvature)
    with_gradient = (
        2 * at.factor * partners.influence_total(at.bandwidths.working, rows.X, weighted)
    )
    half = np.outer(change, with_gradient + change * (weighted @ own) / 2)
    signs = signs_about(points.e, at.median.value, at.bandwidths.scale)
    cross = moments.cross + change * (weighted @ signs)
    return replace(moments, meat=moments.meat + half + half.T, cross=cross)


def _widening(residuals: Residuals, kernel: Kernel) -> Array:
    narrower, wider = (
        residuals.gradient(replace(kernel, bandwidth=kernel.bandwidth * np.exp(step)))
        for step in (-_STEP, _STEP)
    )
    return (narrower - wider) / (2 * _STEP)
