"""The sandwich covariance of coefficients that set some sums over rows to zero."""

from __future__ import annotations

from dataclasses import dataclass

from ..algebra.definite import Definite, floored, semidefinite
from ..solvers.newton import least_curvature
from ..types import Array


@dataclass(frozen=True)
class Moments:
    """A loss's ``hessian``, and the ``meat``: the covariance of its gradient."""

    hessian: Array
    meat: Array

    def inverse_hessian(self, length_scale: float) -> Array:
        return Definite(floored(self.hessian, least_curvature(length_scale))).inverse


def sandwich(bread: Array, variance: Array, extra: Array | float = 0.0) -> Array:
    """For an error of ``bread`` times sums of this ``variance``, and another of ``extra``."""
    covariance = bread @ variance @ bread.T + extra
    return semidefinite(covariance, covariance.diagonal())
