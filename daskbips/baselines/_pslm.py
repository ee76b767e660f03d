"""Least squares on a Poisson subsample."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np

from ._base import least_squares
from ._subsampling import PoissonBaseline


class PSLM(PoissonBaseline):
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
