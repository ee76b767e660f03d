"""The rank loss's Hessian, and the noise in its gradient and in the median residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.coding import Coding
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..distributions.distribution import SortedResiduals, residual_order
from ..distributions.kernels import Kernel
from ..inference.sandwich import Moments, sandwich
from ..types import Array
from . import rank_loss
from .bandwidths import Bandwidths
from .median import Median, signs_about
from .partners import Partners


@dataclass(frozen=True)
class RankMoments(Moments):
    """Those of the slopes, and of the mean of ``sign(e - median)``, which gives the intercept.

    ``sign_variance`` is that mean's variance, and ``cross`` its covariance with minus the gradient.
    """

    cross: Array
    sign_variance: float

    @property
    def variance(self) -> Array:
        """That of the mean sign and of minus the gradient, in that order."""
        variance = np.pad(self.meat, (1, 0))
        variance[0] = variance[:, 0] = np.append(self.sign_variance, self.cross)
        return variance

    def scaled(self, factor: float, share: float = 1.0) -> RankMoments:
        """The moments when the loss is multiplied by ``factor`` and the mean sign by ``share``."""
        return RankMoments(
            factor * self.hessian,
            factor**2 * self.meat,
            factor * share * self.cross,
            share**2 * self.sign_variance,
        )

    @staticmethod
    def total(parts: Sequence[RankMoments]) -> RankMoments:
        return RankMoments(
            np.sum([part.hessian for part in parts], axis=0),
            np.sum([part.meat for part in parts], axis=0),
            np.sum([part.cross for part in parts], axis=0),
            sum(part.sign_variance for part in parts),
        )


def row_moments(
    residuals: SortedResiduals,
    bandwidths: Bandwidths,
    cov_type: str,
    median: float,
    v: Array | None = None,
) -> RankMoments:
    """The moments of rows in memory.

    ``cov_type`` is "robust", "iid", or "iid_drawn" for rows drawn by their residuals: there,
    errors are independent of the predictors but not of the weights. ``v`` is each row's
    share of the variance, by default its weight squared.
    """
    points, w = residuals.points, residuals.points.w
    v = w**2 if v is None else v
    scores, signs = (
        points.scores(bandwidths.working),
        signs_about(points.e, median, bandwidths.scale),
    )
    if cov_type == "robust":
        plain = residuals.untransformed()
        partners = Partners.of(plain, bandwidths.curvature)
        spread = plain.X.gram(v * scores**2)
        meat, cross = influence_sums(partners, bandwidths.working, plain.X, v, spread, signs)
        hessian = rank_loss.hessian(residuals, bandwidths.curvature)
        return in_working(residuals.X.coding, hessian, meat, cross, v.sum())
    X = residuals.X.centred(w @ residuals.X)
    density = points.mean_density(
        bandwidths.curvature, 1 / (v.sum() if cov_type == "iid" else w @ w)
    )
    squares, products = scores**2, scores * signs
    if cov_type == "iid":
        squares, products = w @ squares, w @ products
    hessian = 2 * density * X.gram(w)
    return RankMoments(hessian, 4 * X.gram(v * squares), (2 * v * products) @ X, v.sum())


def influence_sums(
    partners: Partners, kernel: Kernel, X: Matrix, v: Array, spread: Array, signs: Array
) -> tuple[Array, Array]:
    """``4 Σ v ψ ψᵀ`` and ``2 Σ v sign ψ``, where ``ψ = s x - m`` is a row's influence.

    ``X`` has each point's mean predictors under ``v``, and ``spread`` is ``Σ v s² x xᵀ``.
    """
    scores, m = partners.residuals.points.scores(kernel), partners.slopes(kernel)
    mixed = (partners.sums(X, v * scores) - partners.total(v / 2)[:, None] * m).T @ m
    cross = (v * signs * scores) @ X - partners.total(v * signs) @ m
    return 4 * (spread - mixed - mixed.T), 2 * cross


def in_working(
    coding: Coding, hessian: Array, meat: Array, cross: Array, sign_variance: float
) -> RankMoments:
    """Moments from a Hessian that has had the coding's transform, and sums that have not."""
    cross = cross if coding.transform is None else cross @ coding.transform
    return RankMoments(hessian, coding.transformed(meat), cross, sign_variance)


def sorted_with_variances(rows: Rows, coef: Array) -> tuple[SortedResiduals, Array]:
    """The residuals, and in their order the ``v`` of `row_moments`."""
    order, points = residual_order(rows, coef)
    ordered = rows[order]
    return SortedResiduals(points, ordered.X), ordered.per_copy(points.w**2)


def fitted_moments(
    rows: Rows, coef: Array, bandwidths: Bandwidths, cov_type: str
) -> tuple[SortedResiduals, Median, RankMoments]:
    """For a fit to these very rows."""
    residuals, v = sorted_with_variances(rows, coef)
    centre, size = residuals.points.median(), rows.effective_size
    median = Median.about(centre, [residuals.as_rows()], bandwidths.scale, size, cov_type)
    return residuals, median, row_moments(residuals, bandwidths, cov_type, median.value, v)


def fitted_covariance(rows: Rows, coef: Array, bandwidths: Bandwidths, cov_type: str) -> Array:
    """The large-sample covariance of a fit to these very rows."""
    _, median, moments = fitted_moments(rows, coef, bandwidths, cov_type)
    bread = median.bread(moments.inverse_hessian(bandwidths.length_scale))
    return sandwich(bread, moments.variance)
