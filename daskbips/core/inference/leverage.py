"""How much each row counts in a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.matrix import Matrix, Norm
from ..compiled import jitable
from ..distributions.sorting import ascending
from ..types import Array

SELF_FITTED = 0.99
"""The leverage above which a row counts as fitted exactly, whatever its response."""
# Shares of the weight. `examples.reliability.short_groups` measures what they give.
_HARMLESS, _CROWDED = 0.2, 0.4


@jitable
def self_fitted_share(exact: float, w: Array, coefficients: int) -> float:
    """The share of the weight ``w`` whose residuals say nothing of the scale.

    The rows that are fitted ``exact``ly are such. A fit can also pass through as many rows as it
    has coefficients, and with few rows to spare a scale that counted those would shrink to zero.
    """
    if coefficients * w.max() <= _HARMLESS:
        return exact
    heaviest = w[ascending(w)[-coefficients:]].sum()
    phase = min(max((heaviest - _HARMLESS) / (_CROWDED - _HARMLESS), 0.0), 1.0)
    return max(exact, phase * heaviest)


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
