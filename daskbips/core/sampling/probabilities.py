"""Poisson sampling probabilities: the paper's optimal form, its uniform mix and its cap."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra import products
from ..algebra.basis import correlation, whitening
from ..algebra.matrix import Norm
from ..algebra.rows import Rows
from ..compiled import compiled, jitable
from ..distributions.distribution import Distribution
from ..distributions.kernels import Kernel
from ..distributions.pair_sums import slope_sums
from ..types import Array

_HEAVY = 10.0  # mean weights


@jitable
def by_weight(w: Any, share: float) -> Any:
    """The least probability for ``w`` mean weights, if this ``share`` of the rows is drawn.

    The heaviest rows pull the predictors' mean to themselves and the fit through them, so neither
    their leverages nor their residuals show that they matter. It adds under a tenth to a draw.
    """
    return share * (w / _HEAVY - 1)


@dataclass(frozen=True)
class Leverage:
    """A row's leverage ``w (x - centre)ᵀ Σ⁻¹ (x - centre) / n``, for weights of mean one."""

    centre: Array
    matrix: Array
    bounding_scales: Array

    @staticmethod
    def of(centre: Array, covariance: Array, count: int) -> Leverage:
        matrix, deviations = correlation(covariance)
        least = np.linalg.eigvalsh(matrix)[0]
        root = np.sqrt(count)
        return Leverage(centre, whitening(covariance) / root, 1 / (deviations * root * least**0.5))

    def __call__(self, rows: Rows) -> Array:
        return rows.w * rows.X.about(self.centre).squares(self._norm)

    @cached_property
    def _norm(self) -> Norm:
        return Norm(self.matrix)

    def upper_bound(self, rows: Rows) -> Array:
        """Linear rather than quadratic in the columns, and enough to reject most rows."""
        if rows.X.entries is not None:  # the leverage itself is only a few look-ups
            return self(rows)
        bounds = products.scaled_squares(rows.array, self.centre, self.bounding_scales)
        bounds *= rows.w
        return bounds


@dataclass(frozen=True)
class OptimalScore:
    """``ħ = w ‖(x - centre) matrix‖ |J(e)|``, the optimality theorem's score.

    ``J(u)``, the mean of ``L'(u - e_j)`` over the pilot, is read from `mean_slope_table`.
    Residuals are taken about ``y_centre``, which is where the pilot's have their median.
    """

    centre: Array
    matrix: Array
    slopes: Array
    y_centre: float
    scale: float
    ranks: Array

    def __call__(self, rows: Rows) -> Array:
        X = rows.X.about(self.centre)
        e = X.residuals(rows.y, self.y_centre, self.slopes)
        return _optimal_scores(e, X.squares(self._norm), rows.w, self.scale, self.ranks)

    @cached_property
    def _norm(self) -> Norm:
        return Norm(self.matrix)


def mean_slope_table(pilot: Distribution, kernel: Kernel, scale: float) -> Array:
    """``J`` at even steps of ``u / (|u| + scale)``, with ``u`` measured from the median."""
    steps = np.linspace(-1, 1, 257)[1:-1]
    e = np.concatenate([pilot.median() + scale * steps / (1 - np.abs(steps)), pilot.e])
    order = np.argsort(e, kind="stable")
    w = np.concatenate([np.zeros(len(steps)), pilot.w])
    return np.concatenate([[-1], slope_sums(e[order], w[order], kernel)[order < len(steps)], [1]])


@compiled
def _optimal_scores(e: Array, squares: Array, w: Array, scale: float, ranks: Array) -> Array:
    scores = np.empty(len(e))
    cells = len(ranks) - 1
    for i in range(len(e)):
        step = e[i] / (abs(e[i]) + scale)
        place = (step + 1) * (cells / 2) if abs(step) <= 1 else 0.0  # a NaN stays in the table
        k = min(int(place), cells - 1)
        rank = ranks[k] + (place - k) * (ranks[k + 1] - ranks[k])
        scores[i] = w[i] * max(abs(rank), 1e-6) * np.sqrt(squares[i])
    return scores


@dataclass(frozen=True)
class EqualScore:
    def __call__(self, rows: Rows) -> Array:
        return np.ones(len(rows))


@dataclass(frozen=True)
class Rates:
    """``π = (1 - ϱ) min(1, slope ħ) + ϱ r / n``, kept between ``floor × leverage`` and one.

    ``ϱ`` is ``mix`` and ``r / n`` is ``share``. The theorem's threshold ``H`` is ``1 / slope``.
    The floor binds only on rows of a rare level, and keeps that level in the sample.
    Heavy rows have another, `by_weight`.
    """

    slope: float
    mix: float
    share: float
    floor: float

    def __call__(self, scores: Array, leverages: Array, w: Array) -> Array:
        return np.minimum(np.maximum(self.unfloored(scores), self.least(leverages, w)), 1.0)

    def least(self, leverages: Array, w: Array) -> Array:
        return np.maximum(self.floor * leverages, by_weight(w, self.share))

    def unfloored(self, scores: Array) -> Array:
        return (1 - self.mix) * np.minimum(self.slope * scores, 1.0) + self.mix * self.share

    def could_draw(self, variates: Array, scores: Array, leverages: Array, w: Array) -> Array:
        """A mask that covers the rows which these variates draw, and those the cap binds on."""
        return _could_draw(
            variates, scores, leverages, w, self.slope, self.mix, self.share, self.floor
        )


@compiled
def _could_draw(
    variates: Array,
    scores: Array,
    leverages: Array,
    w: Array,
    slope: float,
    mix: float,
    share: float,
    floor: float,
) -> Array:
    mask = np.empty(len(variates), np.bool_)
    for i in range(len(variates)):
        least = max(floor * leverages[i], by_weight(w[i], share))
        mask[i] = variates[i] < max(slope * scores[i] + mix * share, least)
    return mask


def optimal_slope(largest: Array, total: float, size: float) -> float:
    """Solve ``Σ min(1, slope ħ) = size``, given the scores' ``total`` and their ``largest``.

    ``largest`` must hold every score that the cap binds on. Returns infinity if too few
    scores are positive.
    """
    if total > 0 and size * largest.max(initial=0) <= total:  # nothing is capped, so no sort
        return float(size / total)
    # Few are capped as a rule, and then only those near the cap need sorting.
    least = total / (2 * size)
    slope = _slope_capping(largest[largest > least], total, size)
    return (
        slope if 0 < slope < np.inf and slope * least <= 1 else _slope_capping(largest, total, size)
    )


def _slope_capping(largest: Array, total: float, size: float) -> float:
    top = np.sort(largest)[::-1][: int(np.ceil(size)) - 1]
    capped = np.arange(len(top) + 1)
    rest = total - np.concatenate([[0.0], np.cumsum(top)])
    valid = (rest > 1e-13 * total) & ((size - capped) * np.append(top, 0.0) <= rest)
    first = valid.argmax()
    return float((size - first) / rest[first]) if valid.any() else np.inf
