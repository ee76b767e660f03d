"""The paper's surrogate loss, and what the full data's Hessian says about its steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ..algebra.definite import floored
from ..types import Array, Loss
from .rank_fit import least_curvature

NO_CURVATURE = 1e-4
"""A direction with less than this share of the subsample's curvature has none."""


@dataclass(frozen=True)
class Surrogate:
    """``Q_sub(b) - shiftᵀ b + ½ (b - anchor)ᵀ damping (b - anchor)``.

    ``shift`` is the subsample's gradient less the data's, at ``anchor``. ``damping`` is
    negligible until a step overshoots.
    """

    subsample: Loss
    shift: Array
    anchor: Array
    damping: Array

    def gradient(self, coef: Array) -> Array:
        return self.subsample.gradient(coef) - self.shift + self.damping @ (coef - self.anchor)

    def hessian(self, coef: Array) -> Array:
        return self.subsample.hessian(coef) + self.damping


def more_damping(damping: Array, step: Array, shift_change: Array) -> Array:
    """Add the curvature that the subsample lacked along ``step``, by a BFGS update."""
    missing, known = -shift_change, damping @ step
    if missing @ step <= known @ step:
        return 4 * damping
    gained = np.outer(missing, missing) / (missing @ step)
    return damping + gained - np.outer(known, known) / (known @ step)


@dataclass(frozen=True)
class RelativeCurvature:
    """A Hessian as ``ratios`` to the subsample's, along ``axes`` with ``axesᵀ H_sub axes = I``."""

    ratios: Array
    axes: Array
    subsample: Array

    @staticmethod
    def of(hessian: Array, subsample: Array, length_scale: float) -> RelativeCurvature:
        least = least_curvature(length_scale)
        subsample = floored(subsample, least)
        ratios, axes = eigh(floored(hessian, least), subsample)
        return RelativeCurvature(ratios, axes, subsample)

    def corrected(self, step: Array) -> Array:
        """The step that a surrogate would have taken with the data's curvature."""
        return self.scaling(self._inverse_ratios()) @ step

    def newton_step(self, gradient: Array) -> Array:
        return -(self.axes * self._inverse_ratios()) @ (gradient @ self.axes)

    def scaling(self, gains: Array) -> Array:
        """The map that multiplies a vector's part along each axis by its gain."""
        return (self.axes * gains) @ self.axes.T @ self.subsample

    def propagation(self, plain_rounds: int | None) -> tuple[Array, Array]:
        """How the final error depends on the gradient's noise, and on the starting error.

        Each plain round multiplies the distance left along an axis by ``1 - ratio``. Rounds run
        to convergence (None) leave it only where the data has no curvature.
        """
        if plain_rounds is None:
            left, gained = 1.0 * (self.ratios < NO_CURVATURE), self._inverse_ratios()
        else:
            left = np.maximum(1 - self.ratios, -1) ** plain_rounds
            gained = (1 - left) / self.ratios
        return (self.axes * (left + gained)) @ self.axes.T, self.scaling(left)

    def _inverse_ratios(self) -> Array:
        return np.where(self.ratios < NO_CURVATURE, 0.0, 1 / np.maximum(self.ratios, NO_CURVATURE))
