"""How much each row counts in a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.matrix import Matrix, Norm
from ..types import Array

SELF_FITTED = 0.99
"""The leverage above which a row counts as fitted exactly, whatever its response."""


def unit_leverages(X: Matrix) -> Array:
    """``1 + ‖x‖²`` for whitened predictors. Times a row's share of the weight, its leverage."""
    transform = X.coding.transform
    return 1 + X.untransformed().squares(
        Norm(np.eye(X.shape[1]) if transform is None else transform)
    )


@dataclass(frozen=True)
class RowScores:
    """The loss's first two derivatives in each row's residual.

    A row adds ``-w score x`` to the gradient, and ``w curvature x xᵀ`` to the Hessian.
    """

    scores: Array
    curvatures: Array
