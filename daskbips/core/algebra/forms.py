"""Quadratic forms: the standard errors of rows' fitted values, and shares of a Gram matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..types import Array
from .definite import floored
from .matrix import Matrix, Norm
from .products import scaled_squares


@dataclass(frozen=True)
class FittedErrors:
    """``√(uᵀ V u)`` for ``u = (1, x)``, where ``V`` is the coefficients' covariance.

    Its square is ``constant + 2 xᵀ linear`` plus the squared ``norm``. The same with each of ``u``
    times its entry of ``bounding_scales`` is never less, and costs no more than reading the row.
    """

    constant: float
    linear: Array
    norm: Norm
    bounding_scales: Array

    @staticmethod
    def of(covariance: Array, transform: Array | None) -> FittedErrors:
        """For rows that this ``transform`` takes to the coordinates of the covariance."""
        root, linear = np.linalg.cholesky(floored(covariance[1:, 1:], 1e-300)), covariance[0, 1:]
        if transform is not None:
            root, linear = transform @ root, transform @ linear
        norm, constant = Norm(root), max(float(covariance[0, 0]), 1e-300)
        deviations = np.sqrt(np.append(constant, np.sum(root * root, axis=1))) + 1e-300
        whole = np.block([[constant, linear], [linear[:, None], norm.form]])
        # By Gershgorin's theorem, each row's sum of correlations will do.
        sums = np.abs(whole / deviations / deviations[:, None]).sum(axis=1)
        return FittedErrors(constant, linear, norm, deviations * np.sqrt(sums))

    def __call__(self, X: Matrix) -> Array:
        """``X`` is about the centre of the covariance's coordinates."""
        X = X.untransformed()
        squares = X.squares(self.norm) + (X @ (2 * self.linear) + self.constant)
        return np.sqrt(np.maximum(squares, 1e-14 * self.constant))

    def upper_bound(self, X: Matrix) -> Array:
        if X.entries is not None:  # the error itself is only a few look-ups
            return self(X)
        first, rest = self.bounding_scales[0], self.bounding_scales[1:]
        return np.sqrt(scaled_squares(X.dense, X.shift, rest) + first**2)


def shares_along(part: Array, whole: Array, directions: Array) -> Array:
    """Of one Gram matrix in another, along each column of ``directions``."""
    directions = directions / np.abs(directions).max(axis=0)
    each, total = (np.sum(directions * (own @ directions), axis=0) for own in (part, whole))
    return each / np.maximum(total, 1e-300)
