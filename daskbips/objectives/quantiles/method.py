"""The quantile fit to all of the data."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from ...fitting.arguments import check_auto_or_number
from ...fitting.finishing import finish
from ...fitting.plan import Plan
from ...fitting.preparing.data_checks import check_shared_weight
from ...fitting.preparing.drawing import Drawing, Purpose
from ...fitting.preparing.preparation import Prepared, Reading
from ...fitting.preparing.problem import Problem
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.schedule import Schedule
from ...results.fit import Fit
from ...running.requests import Steps
from .estimates import estimate_in_memory
from .objective import Quantile
from .planning import BandPlan
from .settling import settled


@dataclass(frozen=True)
class QuantileMethod:
    """The settings of that fit."""

    quantile: float
    bandwidth: float | Literal["auto"]
    cov_type: str
    schedule: Schedule

    def __post_init__(self) -> None:
        check_quantile(self.quantile)
        check_auto_or_number(self.bandwidth, "bandwidth")

    def plan(self, reading: Reading, subsample_size: int | None, seed: int) -> Plan[Fit]:
        drawing = Drawing(Purpose.BAND, subsample_size, criterion="leverage", seed=seed)
        return Plan(reading, drawing, self.fit)

    def fit(self, data: Prepared) -> Steps[Fit]:
        check_shared_weight(data.survey.effective_size)
        problem = Problem.of(data, (yield from data.draw()), data.basis())
        posed, start = settled(problem, float(self.quantile), self.bandwidth)
        if problem.subsample.is_everything:
            estimate = yield from estimate_in_memory(posed, start, self.cov_type)
        else:
            plan = BandPlan.first(posed, start)
            objective = Quantile(posed, start.coef, plan, self.cov_type, posed.is_auto)
            estimate = yield from fit_by_rounds(objective, self.schedule)
        return finish(problem, estimate, "Quantile regression", self.cov_type)


def check_quantile(value: Any) -> None:
    if np.ndim(value) == 1:
        raise ValueError(
            f"quantile must be one number; got {value!r}. For several, use "
            "fit_quantiles(table, formula, quantiles)."
        )
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"quantile must be a number between 0 and 1, such as 0.9; got {value!r}.")
    if not 0 < (number := float(value)) < 1:
        advice = f" For percentile {number:g}, pass {number / 100:g}." * (1 < number < 100)
        raise ValueError(f"quantile must be above 0 and below 1; got {number:g}.{advice}")
