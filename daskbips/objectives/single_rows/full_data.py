"""The fit of a loss on single rows to all of the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from ...core.losses.row_loss import RowLoss
from ...fitting.finishing import finish
from ...fitting.plan import Plan
from ...fitting.preparing.drawing import Drawing, Purpose
from ...fitting.preparing.preparation import Prepared, Reading
from ...fitting.preparing.problem import Problem
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.schedule import Schedule
from ...results.fit import Fit
from ...running.requests import Steps
from ..absorbed import absorb
from .objective import SingleRows


@dataclass(frozen=True)
class RowMethod:
    """The settings of that fit. ``method`` is its name in the summary."""

    loss: RowLoss
    method: str
    cov_type: str
    schedule: Schedule

    def plan(self, reading: Reading, subsample_size: int | None, seed: int) -> Plan[Fit]:
        drawing = Drawing(Purpose.ROUNDS, subsample_size, criterion="leverage", seed=seed)
        absorbing = partial(absorb, self.method, None, self.cov_type, self.schedule)
        reading = replace(reading, sums_response=True)
        return Plan(reading, drawing, self.fit, absorbing if self.loss.is_quadratic else None)

    def fit(self, data: Prepared) -> Steps[Fit]:
        problem = Problem.of(data, (yield from data.draw()), data.basis())
        objective = SingleRows(problem, self.loss, self.cov_type, self.schedule.tol)
        estimate = yield from fit_by_rounds(objective, self.schedule)
        return finish(problem, estimate, self.method, self.cov_type)
