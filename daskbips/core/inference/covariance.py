"""The sandwich covariance of the slopes and the median intercept."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.coding import Coding
from ..algebra.definite import Definite, floored, is_above
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..ranks import rank_loss
from ..ranks.bandwidths import Bandwidths
from ..ranks.kernels import Kernel
from ..ranks.partners import Partners
from ..ranks.residuals import Residuals
from ..solvers.rank_fit import least_curvature
from ..types import Array
from .location import Median, signs_about


@dataclass(frozen=True)
class Moments:
    """What a covariance needs to know about a loss and its sampling noise.

    ``meat`` is the covariance of minus the gradient, ``sign_variance`` the variance of the
    mean of ``sign(e - median)``, and ``cross`` the covariance of the two.
    """

    hessian: Array
    meat: Array
    cross: Array
    sign_variance: float

    def scaled(self, factor: float, share: float = 1.0) -> Moments:
        """The moments when the loss is multiplied by ``factor`` and the mean sign by ``share``."""
        return Moments(
            factor * self.hessian,
            factor**2 * self.meat,
            factor * share * self.cross,
            share**2 * self.sign_variance,
        )

    @staticmethod
    def total(parts: Sequence[Moments]) -> Moments:
        return Moments(
            np.sum([part.hessian for part in parts], axis=0),
            np.sum([part.meat for part in parts], axis=0),
            np.sum([part.cross for part in parts], axis=0),
            sum(part.sign_variance for part in parts),
        )


def row_moments(
    residuals: Residuals,
    bandwidths: Bandwidths,
    cov_type: str,
    median: float,
    v: Array | None = None,
) -> Moments:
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
    density = points.mean_density(bandwidths.curvature, 1 / (w @ w))
    squares, products = scores**2, scores * signs
    if cov_type == "iid":
        squares, products = w @ squares, w @ products
    hessian = 2 * density * X.gram(w)
    return Moments(hessian, 4 * X.gram(v * squares), (2 * v * products) @ X, v.sum())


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
) -> Moments:
    """Moments from a Hessian that has had the coding's transform, and sums that have not."""
    cross = cross if coding.transform is None else cross @ coding.transform
    return Moments(hessian, coding.transformed(meat), cross, sign_variance)


def inverse_hessian(moments: Moments, bandwidths: Bandwidths) -> Array:
    return Definite(floored(moments.hessian, least_curvature(bandwidths.length_scale))).inverse


def sandwich(moments: Moments, bread: Array, median: Median, extra: Array | float = 0.0) -> Array:
    """The covariance of the median residual and the slopes, in that order.

    The slopes' error is ``bread`` times minus the gradient, plus an independent error with
    covariance ``extra``. The median's is the mean sign over ``2 f``, less the slopes' error
    at the mean predictors near the median.
    """
    joint = np.empty((len(bread) + 1,) * 2)
    joint[0, 0] = moments.sign_variance / (2 * median.density) ** 2
    joint[0, 1:] = joint[1:, 0] = bread @ moments.cross / (2 * median.density)
    joint[1:, 1:] = bread @ moments.meat @ bread.T + extra
    return _semidefinite(_at_median(joint, median))


def slopes_part(meat: Array, bread: Array, median: Median) -> Array:
    """The `sandwich` of a part of the gradient's variance alone."""
    return _at_median(np.pad(bread @ meat @ bread.T, (1, 0)), median)


def _at_median(joint: Array, median: Median) -> Array:
    joint[0] -= median.predictors @ joint[1:]
    joint[:, 0] -= joint[:, 1:] @ median.predictors
    return joint


def _semidefinite(matrix: Array) -> Array:
    """Clear what rounding left below zero, each entry in its own units."""
    units = np.sqrt(np.abs(np.diag(matrix)))
    units[units == 0] = 1.0
    scaled = matrix / units / units[:, None]
    if is_above(scaled, 0.0):
        return matrix
    values, vectors = np.linalg.eigh(scaled)
    return (vectors * np.maximum(values, 0)) @ vectors.T * units * units[:, None]


def fitted_moments(
    rows: Rows, coef: Array, bandwidths: Bandwidths, cov_type: str
) -> tuple[Residuals, Median, Moments]:
    """For a fit to these very rows."""
    residuals = rank_loss.sorted_residuals(rows, coef)
    centre, size = residuals.points.median(), rows.effective_size
    median = Median.about(centre, [residuals.as_rows()], bandwidths.scale, size, cov_type)
    return residuals, median, row_moments(residuals, bandwidths, cov_type, median.value)


def fitted_covariance(rows: Rows, coef: Array, bandwidths: Bandwidths, cov_type: str) -> Array:
    """The large-sample covariance of a fit to these very rows."""
    _, median, moments = fitted_moments(rows, coef, bandwidths, cov_type)
    return sandwich(moments, inverse_hessian(moments, bandwidths), median)
