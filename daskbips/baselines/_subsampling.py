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
from ..fitting.arguments import as_seed
from ..fitting.plan import Plan
from ..fitting.preparing.data_checks import check_spans
from ..fitting.preparing.drawing import Drawing
from ..fitting.preparing.preparation import Prepared
from ..passes.draw import Subsample
from ..running.requests import Steps
from ._base import Baseline, in_user_coordinates


class PoissonBaseline(Baseline):
    subsample_size: int | None
    pilot_size: int | None
    uniform_mix: float
    random_state: Any

    def _fit_subsample(
        self,
        X: Any,
        y: Any,
        w: Any,
        solve: Callable[[Rows], Array],
        influence: Callable[[Array], Array],
    ) -> Self:
        """Fit the pilot, draw in proportion to ``influence(e) ‖(1, x)‖``, and fit the draw."""

        def steps(data: Prepared) -> Steps[tuple[float, Array, Subsample]]:
            basis, score = data.basis(), None
            if data.needs_score:
                score = _GradientNorm(basis, solve(basis.to_working(data.survey.pilot)), influence)
            drawn = yield from data.draw(score)
            rows = basis.to_working(drawn.rows)
            check_spans(rows, "the subsample")
            return *in_user_coordinates(basis, solve(rows)), drawn

        drawing = Drawing(
            size=self.subsample_size,
            pilot_size=self.pilot_size,
            uniform_mix=self.uniform_mix,
            seed=as_seed(self.random_state),
        )
        plan = Plan(self._reading, drawing, steps)
        self.intercept_, self.coef_, self.subsample_ = self._run(plan, X, y, w)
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
