"""Symmetric matrices that should be positive definite.

They nearly always are, and Cholesky's factor shows that in a tenth of the time of eigenvalues.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, lapack

from ..types import Array


def is_above(matrix: Array, least: float) -> bool:
    """Whether every eigenvalue is greater than ``least``."""
    lowered = matrix.copy()
    lowered.flat[:: len(matrix) + 1] -= least
    factor, failed = lapack.dpotrf(lowered.T, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())


def floored(matrix: Array, least: float) -> Array:
    """The matrix with its eigenvalues raised to at least ``least``, and clear of rounding."""
    least = max(least, 1e-14 * np.abs(matrix.diagonal()).sum())
    if is_above(matrix, least):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, max(least, 1e-14 * values[-1]))) @ vectors.T


@dataclass(frozen=True, eq=False)
class Definite:
    """A positive definite matrix, factored once for any number of solves."""

    matrix: Array

    @cached_property
    def _factor(self) -> Array:
        factor, failed = lapack.dpotrf(self.matrix.T)
        if failed:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return factor

    def solve(self, vectors: Array) -> Array:
        return cho_solve((self._factor, False), vectors, check_finite=False)

    def inverse_root(self) -> Array:
        """The upper triangular ``T`` with ``Tᵀ matrix T = I``."""
        return np.ascontiguousarray(lapack.dtrtri(self._factor)[0])

    @cached_property
    def inverse(self) -> Array:
        upper = lapack.dpotri(self._factor)[0]
        return upper + np.triu(upper, 1).T


def semidefinite(matrix: Array, variances: Array) -> Array:
    """A covariance with its negative eigenvalues made positive, in units of these ``variances``.

    Rounding or noise made them negative. Setting them to zero would claim certainty.
    """
    units = np.sqrt(np.abs(variances))
    units[units == 0] = 1.0
    scaled = matrix / units / units[:, None]
    if is_above(scaled, -1e-12):
        return matrix
    values, vectors = np.linalg.eigh(scaled)
    return (vectors * np.abs(values)) @ vectors.T * units * units[:, None]
