"""Quantile regression on a Poisson subsample."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, Self

import numpy as np

from ..core.algebra.rows import Rows
from ..core.losses.check import CheckLoss
from ..core.quantiles.interior_point import regression_quantile
from ..core.types import Array
from ..fitting.arguments import check_number
from ._subsampling import PoissonBaseline


class PSQR(PoissonBaseline):
    """Quantile regression on an L-optimal Poisson subsample (Ai, Wang, Yu and Zhang, 2021).

    Rows are drawn in proportion to ``|quantile - 1(e < 0)| ‖(1, x)‖``. The other arguments are
    those of `PSLM`.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        quantile: float = 0.5,
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        uniform_mix: float = 0.35,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.quantile = quantile
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.uniform_mix = uniform_mix
        self.missing = missing
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. The arguments are those of `daskbips.RankRegressor.fit`."""
        check_number(self.quantile, "quantile", 0, 1, closed="neither")
        solve, influence = (partial(f, self.quantile) for f in (_regression_quantile, _check_slope))
        return self._fit_subsample(X, y, sample_weight, solve, influence)


def _check_slope(quantile: float, e: Array) -> Array:
    return np.abs(quantile - (e < 0))


def _regression_quantile(quantile: float, rows: Rows) -> Array:
    start = np.zeros(rows.X.shape[1] + 1)
    coef, converged = regression_quantile(rows, CheckLoss(quantile, 0.0), start)
    if not converged:
        raise ValueError("The quantile regression did not converge. Rescale the response.")
    return coef
