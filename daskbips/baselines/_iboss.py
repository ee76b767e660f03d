"""Least squares on the rows with the most extreme predictors."""

from __future__ import annotations

from typing import Any, Literal, Self

from ..core.types import Array
from ..fitting.plan import Plan
from ..fitting.preparing.data_checks import check_spans
from ..fitting.preparing.drawing import Drawing
from ..fitting.preparing.preparation import Prepared
from ..passes.extremes import extreme_rows
from ..running.requests import Steps
from ._base import Baseline, in_user_coordinates, least_squares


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
        plan = Plan(self._reading, Drawing(size=self.subsample_size), _fit_extremes)
        self.intercept_, self.coef_ = self._run(plan, X, y, sample_weight)
        return self


def _fit_extremes(data: Prepared) -> Steps[tuple[float, Array]]:
    basis, size = data.basis(), data.drawing.expected_rows(data.survey)
    per_end = size if size >= data.survey.count else max(size // (2 * data.width), 1)
    rows = basis.to_working((yield from extreme_rows(data.blocks, per_end)))
    check_spans(rows, "the subsample")
    return in_user_coordinates(basis, least_squares(rows))
