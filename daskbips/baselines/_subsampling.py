"""What the baselines that fit a Poisson subsample share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.algebra.basis import Basis
from ..core.algebra.products import scaled_squares
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.data_checks import check_spans
from ..fitting.preparation import prepared
from ..results.fit import Subsample
from ._base import Baseline


class PoissonBaseline(Baseline):
    subsample_size: int | None
    uniform_mix: float

    def _fit_subsample(
        self,
        X: Any,
        y: Any,
        w: Any,
        solve: Callable[[Rows], Array],
        influence: Callable[[Array], Array],
    ) -> Self:
        """Fit the pilot, draw in proportion to ``influence(e) ‖(1, x)‖``, and fit the draw."""
        with prepared(self, X, y, w) as data:
            basis = data.basis()
            drawn = data.draw(
                data.subsample_size(self.subsample_size),
                float(self.uniform_mix),
                lambda: _GradientNorm(basis, solve(basis.to_working(data.survey.pilot)), influence),
            )
            rows = basis.to_working(drawn.rows)
            check_spans(rows, "the subsample")
            self._finish(data, basis, solve(rows))
        self.subsample_ = Subsample.of(drawn, data.blocks.reader.weight_unit)
        return self


@dataclass(frozen=True)
class _GradientNorm:
    basis: Basis
    coefficients: Array
    influence: Callable[[Array], Array]

    def __call__(self, rows: Rows) -> Array:
        e = self.basis.residuals(rows, self.coefficients[1:]) - self.coefficients[0]
        origin = np.zeros(rows.X.shape[1])
        return (
            rows.w * self.influence(e) * np.sqrt(1 + scaled_squares(rows.array, origin, origin + 1))
        )
