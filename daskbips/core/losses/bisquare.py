"""Tukey's bisquare loss, which is constant beyond a cutoff: rows there have no weight at all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import brentq

from ..compiled import compiled, inlined
from ..types import Array

HALF_BREAKDOWN = 1.547645
"""The cutoff, in standard deviations, at which normal errors have half of the greatest loss."""


@dataclass(frozen=True)
class BisquareLoss:
    """``ρ(e) = c² (1 - (1 - (e / c)²)³) / 6`` for the ``cutoff`` c. Near zero it is ``e² / 2``."""

    cutoff: float

    name = "bisquare"
    is_quadratic = False

    @property
    def greatest(self) -> float:
        return self.cutoff**2 / 6

    def values(self, e: Array) -> Array:
        return _values(e, 1 / self.cutoff, self.greatest)

    def scores(self, e: Array) -> Array:
        return _scores(e, 1 / self.cutoff)

    def curvatures(self, e: Array) -> Array:
        return _curvatures(e, 1 / self.cutoff)

    def weights(self, e: Array) -> Array:
        """``ρ'(e) / e``: least squares with these has the same gradient."""
        return _weights(e, 1 / self.cutoff)

    def on_normal_errors(self, function: Callable[[Array], Array]) -> float:
        """The mean of a function that is zero beyond the cutoff, on standard normal errors."""
        nodes, w = _quadrature()
        e = self.cutoff * nodes
        return float(self.cutoff * (w * np.exp(-e * e / 2)) @ function(e) / np.sqrt(2 * np.pi))


@cache
def _quadrature() -> tuple[Array, Array]:
    return leggauss(100)


def cutoff_for(efficiency: float) -> float:
    """In standard deviations, for this share of least squares' precision on normal errors."""

    def excess(cutoff: float) -> float:
        loss = BisquareLoss(cutoff)
        noise = loss.on_normal_errors(lambda e: loss.scores(e) ** 2)
        return loss.on_normal_errors(loss.curvatures) ** 2 / noise - efficiency

    return float(brentq(excess, 1, 20))


@inlined
def _room(e: float, inverse: float) -> float:
    """``1 - (e / c)²``, or zero beyond the cutoff."""
    return max(1 - (e * inverse) * (e * inverse), 0.0)


@compiled
def _values(e: Array, inverse: float, greatest: float) -> Array:
    values = np.empty(len(e))
    for i in range(len(e)):
        room = _room(e[i], inverse)
        values[i] = greatest * (1 - room * room * room)
    return values


@compiled
def _weights(e: Array, inverse: float) -> Array:
    weights = np.empty(len(e))
    for i in range(len(e)):
        weights[i] = _room(e[i], inverse) ** 2
    return weights


@compiled
def _scores(e: Array, inverse: float) -> Array:
    scores = np.empty(len(e))
    for i in range(len(e)):
        scores[i] = e[i] * _room(e[i], inverse) ** 2
    return scores


@compiled
def _curvatures(e: Array, inverse: float) -> Array:
    curvatures = np.empty(len(e))
    for i in range(len(e)):
        room = _room(e[i], inverse)
        curvatures[i] = room * (5 * room - 4)
    return curvatures
