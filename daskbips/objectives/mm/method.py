"""The MM fit to all of the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...core.losses.bisquare import cutoff_for
from ...fitting.arguments import check_number
from ...fitting.finishing import finish
from ...fitting.plan import Plan
from ...fitting.preparing.data_checks import check_shared_weight
from ...fitting.preparing.drawing import Drawing, Purpose
from ...fitting.preparing.preparation import Prepared, Reading
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.schedule import Schedule
from ...results.fit import Fit
from ...running.requests import Steps
from .estimates import estimate_in_memory
from .objective import Bisquare
from .start import started

_LEAST_EFFICIENCY, _MOST_EFFICIENCY = 0.5, 0.999


@dataclass(frozen=True)
class MMMethod:
    """The settings of that fit."""

    efficiency: float
    cov_type: str
    schedule: Schedule

    def __post_init__(self) -> None:
        check_number(self.efficiency, "efficiency", -float("inf"))
        if not _LEAST_EFFICIENCY <= self.efficiency <= _MOST_EFFICIENCY:
            raise ValueError(
                f"efficiency must be a share from {_LEAST_EFFICIENCY} to {_MOST_EFFICIENCY}, such "
                f"as 0.95; got {self.efficiency:g}."
            )

    def plan(self, reading: Reading, subsample_size: int | None, seed: int) -> Plan[Fit]:
        drawing = Drawing(Purpose.ONE_ROUND, subsample_size, criterion="leverage", seed=seed)
        return Plan(reading, drawing, self.fit)

    def fit(self, data: Prepared) -> Steps[Fit]:
        check_shared_weight(data.survey.effective_size)
        drawn = yield from data.draw()
        posed, start = started(data, drawn, cutoff_for(float(self.efficiency)))
        if drawn.is_everything:
            estimate = yield from estimate_in_memory(posed, start, self.cov_type)
        else:
            # The first round has only the subsample's scale, so its moments would be outdated.
            schedule = replace(self.schedule, least_rounds=2)
            estimate = yield from fit_by_rounds(Bisquare(posed, start, self.cov_type), schedule)
        method = f"MM regression, {100 * self.efficiency:g}% efficient"
        return finish(posed.problem, estimate, method, self.cov_type)
