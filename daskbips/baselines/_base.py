"""What the baselines share: their results, and regression with an explicit intercept."""

import numpy as np

from ..base import LinearRegressor
from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.preparing.preparation import Reading


class Baseline(LinearRegressor):
    formula: str | None

    @property
    def _reading(self) -> Reading:
        return Reading(self.formula, self.missing, expands=True)


def in_user_coordinates(basis: Basis, coefficients: Array) -> tuple[float, Array]:
    """From working ``coefficients``, the intercept first."""
    return basis.to_user(coefficients[0], coefficients[1:])


def with_intercept(rows: Rows) -> Array:
    return np.column_stack([np.ones(len(rows)), rows.array])


def least_squares(rows: Rows) -> Array:
    root = np.sqrt(rows.w)
    return np.linalg.lstsq(with_intercept(rows) * root[:, None], rows.y * root)[0]
