"""The density of the response at each row's fitted quantile, which is the check loss's curvature.

Powell's (1991) estimate counts the residuals inside a window. One window cannot serve both a
large level and a rare one, or a quiet and a noisy one. So each row has its own: Hall and Sheather's
(1988), for the number of rows and the standard error behind its fitted value. Those errors come
from the densities, so the two are iterated, as in the induced smoothing of Brown and Wang (2005).
`examples.reliability.quantiles` measures what the constants give.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..algebra.definite import Definite, floored, is_above
from ..algebra.forms import FittedErrors
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..distributions.distribution import weighted_quantile
from ..types import Array

WIDEST = 5.0
"""A window's half width is at most so many standard errors of the fitted value."""

_FACTOR = 0.7  # of Hall and Sheather's width, which on few rows flattens the density's peak
_KEPT = 0.3
_PRIOR = 2.0  # rows in a window; a window with fewer is mostly the usual one
_QUIETEST = 1e-4  # of the usual window; inside a tie it would shrink to nothing
_MOST_STEPS, _SETTLED = 60, 0.005


@dataclass(frozen=True)
class Windows:
    """The rule for them. ``meat`` is the gradient's covariance if the model is right.

    ``usual`` is the density where all rows are equally noisy. Each residual is first spread over
    the ``bandwidth``.
    """

    quantile: float
    meat: Array
    usual: float
    bandwidth: float

    def half_widths(self, spreads: Array, errors: Array) -> Array:
        """For rows whose fitted values have these ``errors``, and ``spreads`` in probability."""
        variance = self.quantile * (1 - self.quantile)
        behind = variance / spreads**2
        widths = np.minimum(_FACTOR * hall_sheather(self.quantile, behind), WIDEST * spreads)
        noisiness = np.clip(errors * self.usual / spreads, _QUIETEST, 1 / _QUIETEST)
        count = widths * behind
        return widths / self.usual * noisiness ** (count / (count + _PRIOR))

    def kernels(self, e: Array, half_widths: Array) -> Array:
        """Epanechnikov's, averaged over the bandwidth: a row for each half, below and above."""
        spread = np.maximum(self.bandwidth, 1e-4 * half_widths)
        with np.errstate(over="ignore"):
            ends = (e + np.array([[-0.5], [0.5]]) * spread) / half_widths
        low, high = np.stack([np.clip(ends, -1, 0), np.clip(ends, 0, 1)], axis=1)
        return (high - low) * (3 - high * high - high * low - low * low) / (4 * spread)

    def of_both_sides(self, halves: Iterable[Array], last: Array) -> Array:
        """The harmonic mean of the Hessians that the two ``halves`` of the windows give.

        A fit strays the further where rows are sparse, as beside a gap or a tie. Each half takes
        a little of the ``last`` Hessian, so that an empty one only widens the windows.
        """
        below, above = (self.bread((1 - _KEPT) * 2 * own + _KEPT * last) for own in halves)
        return Definite(floored((below + above) / 2, 0.0)).inverse

    def covariance(self, hessian: Array) -> Array:
        return (bread := self.bread(hessian)) @ self.meat @ bread

    def reach(self, hessian: Array, least: float = 1.0) -> Array:
        """A covariance whose errors cover the windows of rows at ``least`` as noisy as is usual."""
        return WIDEST**2 * (self.covariance(hessian) + self.meat * (least / self.usual) ** 2)

    def bread(self, hessian: Array) -> Array:
        return Definite(floored(hessian, _QUIETEST**2 * self.usual)).inverse

    def densities(self, X: Matrix, hessian: Array) -> Array:
        """What a ``hessian`` implies for any rows, whatever their own residuals."""
        return np.divide(*self._of_rows(X, hessian))

    def half_widths_of(self, X: Matrix, hessian: Array) -> Array:
        return self.half_widths(*self._of_rows(X, hessian))

    def _of_rows(self, X: Matrix, hessian: Array) -> list[Array]:
        covariances = self.meat, self.covariance(hessian)
        return [FittedErrors.of(own, X.coding.transform)(X) for own in covariances]


@dataclass(frozen=True)
class Curvature:
    """The ``hessian``, and the ``rows`` in their windows: each residual, and its weight in that.

    A ``noisy`` share of each squared weight is its variance.
    """

    hessian: Array
    rows: Rows
    noisy: Array

    def degrees(self, bread: Array, meat: Array, jacobian: Array) -> Array:
        """Each variance's degrees of freedom, from the chance in how many rows the windows hold."""
        effects = bread @ (jacobian / np.abs(jacobian).max(axis=1, keepdims=True)).T
        moves, X = bread @ meat @ effects, self.rows.X
        squares = self.rows.per_copy(self.rows.w**2) * self.noisy
        found = []
        for part in np.array_split(np.arange(len(jacobian)), len(bread) * len(X) // 2**21 + 1):
            first, second = (own[0, part] + X @ own[1:, part] for own in (effects, moves))
            found.append(squares @ (first * second) ** 2)
        noise = 2 * np.concatenate(found) / np.sum(effects * (meat @ effects), axis=0) ** 2
        return 1 / np.clip(noise, 1e-15, 1.0)


def hall_sheather(quantile: float, rows: Array | float) -> Array:
    """Half the window, in probability, that gives a 95% interval its best coverage."""
    z = ndtri(quantile)
    shape = 1.5 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1)
    return np.cbrt(ndtri(0.975) ** 2 * shape / rows)


def usual_density(rows: Rows, quantile: float, size: float, resolution: float) -> float | None:
    """From the residuals nearest the fit, but not on it; ``size`` is the data's effective one.

    The ``rows`` have shares of its weight. None if those off the fit have too little.
    """
    off, share = np.abs(rows.y) > resolution, min(2 * float(hall_sheather(quantile, size)), 0.5)
    if not (total := float(rows.w @ off)) > share:
        return None
    return share / 2 / float(weighted_quantile(np.abs(rows.y[off]), rows.w[off], share / total))


def curvature(
    rows: Rows, windows: Windows, hessian: Array | None = None, tol: float = _SETTLED
) -> Curvature:
    """For ``rows`` that hold residuals, and shares of the data's weight; from a first guess.

    It ends when no variance changes by over about twice ``tol``, as a share.
    """
    X, transform = rows.X, rows.X.coding.transform
    hessian = windows.usual * np.eye(len(windows.meat)) if hessian is None else hessian
    distances = np.abs(rows.y) - windows.bandwidth / 2
    reach, change, rate = np.zeros_like(hessian), np.zeros(len(hessian)), 1.0
    for _ in range(_MOST_STEPS):
        bread, covariance = windows.bread(hessian), windows.covariance(hessian)
        widest = windows.reach(hessian)
        if not is_above(reach - widest, 0.0):
            reach = 1.5 * widest
            near = rows[distances <= FittedErrors.of(reach, transform).upper_bound(X)]
            near = replace(near, X=near.X.for_reuse())
            own = FittedErrors.of(windows.meat, near.X.coding.transform)(near.X)
        errors = FittedErrors.of(covariance, near.X.coding.transform)(near.X)
        widths = windows.half_widths(own, errors)
        halves = near.w * windows.kernels(near.y, widths)
        weights = halves.sum(axis=0)
        inside = near.reweighted(weights)[weights > 0]
        grams = map(inside.X.coding.bordered, inside.X.stored_grams(halves[:, weights > 0]))
        found = windows.of_both_sides(grams, hessian)
        last, change = change, np.log(windows.bread(found).diagonal() / bread.diagonal())
        rate /= 2 if change @ last < 0 else 1  # a tie at a window's edge makes them swing
        hessian = hessian + rate * (found - hessian)
        if rate * np.abs(change).max() < tol:
            break
    # A window that holds most of the rows has nearly the same count in every sample.
    filled = np.minimum((widths + windows.bandwidth / 2) * own / errors / 0.6, 0.75)
    return Curvature(hessian, inside, 1 - filled[weights > 0])
