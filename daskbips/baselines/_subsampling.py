"""Subsampling methods for least squares and quantile regression."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from scipy.optimize import linprog

from ..core.algebra.basis import Basis
from ..core.algebra.products import scaled_squares
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..estimators.data_checks import check_spans
from ..estimators.parameters import check_number
from ..estimators.preparation import prepared
from ..passes.extremes import extreme_rows
from ..results.fit import Subsample
from ._base import Baseline, least_squares, with_intercept


class _PoissonBaseline(Baseline):
    subsample_size: int | None
    uniform_mix: float

    def _fit_subsample(
        self, X: Any, y: Any, w: Any, solve: Callable[[Rows], Array], pull: Callable[[Array], Array]
    ) -> Self:
        """Fit the pilot, draw in proportion to ``pull(residual) ‖(1, x)‖``, and fit the draw."""
        with prepared(self, X, y, w) as data:
            basis = data.basis()
            drawn = data.draw(
                data.subsample_size(self.subsample_size),
                float(self.uniform_mix),
                lambda: _GradientNorm(basis, solve(basis.to_working(data.survey.pilot)), pull),
            )
            rows = basis.to_working(drawn.rows)
            check_spans(rows, "the subsample")
            self._finish(data, basis, solve(rows))
        self.subsample_ = Subsample.of(drawn, data.blocks.reader.weight_unit)
        return self


class PSLM(_PoissonBaseline):
    """Least squares on an L-optimal Poisson subsample (Wang, Zou and Wang, 2022).

    Rows are drawn in proportion to ``|e| ‖(1, x)‖``, with ``e`` the residual from the pilot's
    fit, and weighted by one over their probability. The arguments are those of
    `~daskbips.BIPSRegressor`.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        uniform_mix: float = 0.35,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.uniform_mix = uniform_mix
        self.missing = missing
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. The arguments are those of `daskbips.RankRegressor.fit`."""
        return self._fit_subsample(X, y, sample_weight, least_squares, np.abs)


class PSQR(_PoissonBaseline):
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
        solve, pull = (partial(f, self.quantile) for f in (_regression_quantile, _check_slope))
        return self._fit_subsample(X, y, sample_weight, solve, pull)


class IBOSS(Baseline):
    """Least squares on information-based optimal subdata (Wang, Yang and Stufken, 2019).

    For each of the ``p`` columns in turn it takes the ``subsample_size / (2 p)`` rows at each
    end, among those not yet taken. The arguments are those of `PSLM`.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        subsample_size: int | None = None,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        self.formula = formula
        self.subsample_size = subsample_size
        self.missing = missing
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. The arguments are those of `daskbips.RankRegressor.fit`."""
        with prepared(self, X, y, sample_weight) as data:
            basis, size = data.basis(), data.subsample_size(self.subsample_size)
            per_end = size if size >= data.survey.count else max(size // (2 * data.width), 1)
            rows = basis.to_working(extreme_rows(data.passes, data.blocks, per_end))
            check_spans(rows, "the subsample")
            self._finish(data, basis, least_squares(rows))
        return self


@dataclass(frozen=True)
class _GradientNorm:
    basis: Basis
    coefficients: Array
    pull: Callable[[Array], Array]

    def __call__(self, rows: Rows) -> Array:
        e = self.basis.residuals(rows, self.coefficients[1:]) - self.coefficients[0]
        origin = np.zeros(rows.X.shape[1])
        return rows.w * self.pull(e) * np.sqrt(1 + scaled_squares(rows.X, origin, origin + 1))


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
