"""Quantile regression on a Poisson subsample."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, Self

import numpy as np
from scipy.optimize import linprog

from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.arguments import check_number
from ._base import with_intercept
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
    """Solve the dual linear program, which has one constraint for each coefficient."""
    unit = np.median(np.abs(rows.y[rows.y != 0])) if rows.y.any() else 1.0
    w, design = rows.w * len(rows), with_intercept(rows).T
    dual = linprog(
        -np.clip(rows.y / unit, -1e9, 1e9),  # beyond that, only a response's side matters
        A_eq=design,
        b_eq=np.zeros(len(design)),
        bounds=np.column_stack([(quantile - 1) * w, quantile * w]),
    )
    if not dual.success:
        raise ValueError(f"The quantile regression failed: {dual.message} Rescale the response.")
    return -unit * dual.eqlin.marginals
