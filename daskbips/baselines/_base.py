"""What the baselines share: their results, and regression with an explicit intercept."""

import numpy as np

from ..base import LinearRegressor
from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.preparation import Prepared


class Baseline(LinearRegressor):
    def _finish(self, data: Prepared, basis: Basis, coefficients: Array) -> None:
        """Publish working ``coefficients``, the intercept first."""
        self._remember(data.blocks.reader, data.survey.count, data.passes.count)
        self.intercept_, self.coef_ = basis.to_user(coefficients[0], coefficients[1:])


def with_intercept(rows: Rows) -> Array:
    return np.column_stack([np.ones(len(rows)), rows.array])


def least_squares(rows: Rows) -> Array:
    root = np.sqrt(rows.w)
    return np.linalg.lstsq(with_intercept(rows) * root[:, None], rows.y * root)[0]
