"""Least squares on the rows with the most extreme predictors."""

from __future__ import annotations

from typing import Any, Literal, Self

from ..fitting.data_checks import check_spans
from ..fitting.preparation import prepared
from ..passes.extremes import extreme_rows
from ._base import Baseline, least_squares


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
