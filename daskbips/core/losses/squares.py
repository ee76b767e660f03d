"""Least squares: ``ρ(e) = e² / 2``."""

import numpy as np

from ..types import Array


class SquaredLoss:
    name = "squares"
    is_quadratic = True

    def values(self, e: Array) -> Array:
        return e * e / 2

    def scores(self, e: Array) -> Array:
        return e

    def curvatures(self, e: Array) -> Array:
        return np.ones(len(e))
