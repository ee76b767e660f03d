"""From a fit's large-sample moments to the covariance that it reports."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.algebra.basis import Basis
from ..core.inference.clustered import two_way_covariance, with_variances
from ..core.inference.covariance import (
    Moments,
    inverse_hessian,
    sandwich,
    slopes_part,
)
from ..core.inference.leverage import RowRanks, hidden_noise, iid_inflation
from ..core.sampling.probabilities import OptimalScore
from ..core.types import Array
from .bandwidth_noise import with_bandwidth_noise
from .clustering import clustered_moments, noise_of_draw
from .minimum import Minimum
from .subsampling import Subsampled

_NEGLIGIBLE = 1e-3  # a leverage


@dataclass(frozen=True)
class Errors:
    """The ``covariance`` in working coordinates, and Student's degrees of freedom for it.

    ``shares`` are the drawn rows' of the weight in the loss. ``leveraged`` is the covariance with
    each row's part multiplied by its leverage, unless those are all negligible. With two ways of
    ``clusters``, ``parts`` has the covariance under each alone, and under their intersection.
    """

    covariance: Array
    df: int
    bread: Array
    shares: Array
    leveraged: Array | None = None
    clusters: tuple[int, ...] = ()
    parts: tuple[Array, ...] = ()

    def to_user(self, basis: Basis) -> Array:
        """Making two ways semidefinite changes every variance, so each is given its own again."""
        covariance = basis.covariance_to_user(self.covariance)
        if not self.parts:
            return covariance
        a, b, both = self.parts
        return with_variances(covariance, basis.variances_to_user(a + b - both))


def standard_errors(
    sample: Subsampled,
    at: Minimum,
    ranks: RowRanks,
    bread: Array | None = None,
    extra: Array | float = 0.0,
) -> Errors:
    """``ranks`` are the drawn rows'. ``bread`` and ``extra`` are as in `sandwich`."""
    bread = inverse_hessian(at.moments, at.bandwidths) if bread is None else bread
    rows, n = sample.rows, sample.data.survey.count
    w = rows.w if at.sketch is None else sample.draw.rows.w / n
    shares, size = w * at.presence, len(rows) if at.sketch is None else n
    leverages, v = np.minimum(shares * sample.unit_leverages, 1.0), 4 * at.factor**2 * w * shares
    unseen, scale = _unseen_errors(sample, at), at.bandwidths.scale
    hidden = hidden_noise(ranks.scores, ranks.densities, leverages, rows.w, unseen, scale)
    if sample.draw.rows.clusters is not None:
        # Clusters have a small-sample factor of their own, so only a high leverage adds to it.
        rest = noise_of_draw(sample, at)
        rest = replace(rest, meat=rest.meat + rows.X.gram(v * hidden * leverages))
        counts, variances = clustered_moments(sample, at)
        parts = tuple(
            sandwich(Moments.total([own, rest]), bread, at.median, extra) for own in variances
        )
        errors = Errors(parts[0], min(counts) - 1, bread, shares, None, counts)
        if len(parts) == 1:
            return errors
        return replace(errors, covariance=two_way_covariance(*parts), parts=parts)
    df, moments, leveraged = size - len(at.coef) - 1, at.moments, None
    if at.cov_type == "iid":
        points = at.residuals.points
        distances = np.abs(points.e - points.median())
        meat = moments.meat * iid_inflation(distances, points.w, size, len(at.coef))
    else:
        meat = moments.meat + rows.X.gram(v * hidden)
        if leverages.max() > _NEGLIGIBLE:
            weighted = rows.X.gram(v * leverages * (ranks.scores**2 + hidden))
            leveraged = slopes_part(weighted, bread, at.median)
    moments = replace(moments, meat=meat, sign_variance=moments.sign_variance * size / df)
    presence = at.presence if at.sketch is None else sample.draw.probabilities
    moments = with_bandwidth_noise(sample, at, moments, presence)
    return Errors(sandwich(moments, bread, at.median, extra), df, bread, shares, leveraged)


def _unseen_errors(sample: Subsampled, at: Minimum) -> Array | float:
    """Two more errors of the usual scale in the whole fit, as a part of each row's squared score.

    A draw by residuals would have taken such a row, so it does not weigh as much as a drawn one.
    """
    sampler, share = sample.draw.sampler, 1 / (len(at.coef) + 1)
    if at.sketch is None and sampler is not None and isinstance(sampler.score, OptimalScore):
        return share * sample.draw.probabilities**2
    return share
