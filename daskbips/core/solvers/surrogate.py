"""The paper's surrogate loss, and what the full data's Hessian says about its steps."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ..algebra.definite import Definite, floored, is_above
from ..types import Array, Loss
from .newton import least_curvature

NO_CURVATURE = 1e-4
"""A direction with less than this share of the subsample's curvature has none."""


@dataclass(frozen=True)
class Surrogate:
    """``Q_sub(b) - shiftᵀ b + ½ (b - anchor)ᵀ curvature (b - anchor)``.

    ``shift`` is the subsample's gradient less the data's, at ``anchor``. ``curvature`` is
    whatever the subsample's Hessian lacks: a damping, a ridge, or the rest of the data's.
    """

    subsample: Loss
    shift: Array
    anchor: Array
    curvature: Array

    def gradient(self, coef: Array) -> Array:
        return self.subsample.gradient(coef) - self.shift + self.curvature @ (coef - self.anchor)

    def hessian(self, coef: Array) -> Array:
        return self.subsample.hessian(coef) + self.curvature


def more_damping(damping: Array, step: Array, shift_change: Array) -> Array:
    """Add the curvature that the subsample lacked along ``step``, by a BFGS update."""
    missing, known = -shift_change, damping @ step
    if missing @ step <= known @ step:
        return 4 * damping
    gained = np.outer(missing, missing) / (missing @ step)
    return damping + gained - np.outer(known, known) / (known @ step)


@dataclass(frozen=True)
class RelativeCurvature:
    """The data's Hessian beside the subsample's."""

    data: Definite
    subsample: Definite

    @staticmethod
    def of(hessian: Array, subsample: Array, length_scale: float) -> RelativeCurvature:
        least = least_curvature(length_scale)
        return RelativeCurvature(*(Definite(floored(h, least)) for h in (hessian, subsample)))

    def corrected(self, step: Array) -> Array:
        """The step that a surrogate would have taken with the data's curvature."""
        return self.completed.solve(self.subsample.matrix @ step)

    @cached_property
    def completed(self) -> Definite:
        """The data's Hessian, with the subsample's curvature where it has none of its own."""
        if is_above(self.data.matrix - NO_CURVATURE * self.subsample.matrix, 0.0):
            return self.data
        ratios, axes = self._axes
        flat = self.subsample.matrix @ axes[:, ratios < NO_CURVATURE]
        return Definite(self.data.matrix + flat @ flat.T)

    def propagation(self, plain_rounds: int | None) -> tuple[Array, Array]:
        """How the final error depends on the gradient's noise, and on the starting error.

        Each plain round multiplies the distance left along an axis by ``1 - ratio``. Rounds run
        to convergence (None) leave it only where the data has no curvature.
        """
        ratios, axes = self._axes
        if plain_rounds is None:
            left = 1.0 * (ratios < NO_CURVATURE)
        else:
            left = np.maximum(1 - ratios, -1) ** plain_rounds
        gained = (1 - left) / ratios
        return (axes * (left + gained)) @ axes.T, (axes * left) @ axes.T @ self.subsample.matrix

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The ratios of the two curvatures, along axes with ``axesᵀ H_sub axes = I``."""
        return eigh(self.data.matrix, self.subsample.matrix)
