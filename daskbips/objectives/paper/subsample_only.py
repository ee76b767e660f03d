"""The paper's Algorithm 2, whose result is a fit to the subsample."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.ranks.solving import ROUGH, fit_rows
from ...fitting.arguments import check_choice
from ...fitting.finishing import finish
from ...fitting.preparing.data_checks import check_spans
from ...fitting.preparing.preparation import Prepared
from ...fitting.rounds.loop import fit_by_rounds
from ...fitting.rounds.schedule import Schedule
from ...results.fit import Fit
from ...running.requests import Steps
from ..ranks.estimates import estimate_in_memory
from ..ranks.problem import rank_problem
from ..ranks.settings import RankSettings
from .additive import AdditiveWeights


@dataclass(frozen=True)
class SubsampleOnly:
    """The settings of that fit."""

    ranks: RankSettings
    weighting: str

    def __post_init__(self) -> None:
        check_choice(self.weighting, "weighting", ("multiplicative", "additive"))

    def fit(self, data: Prepared) -> Steps[Fit]:
        problem = yield from rank_problem(data, self.ranks)
        rows, smoothing = problem.rows, problem.smoothing
        check_spans(rows, "the subsample")
        if self.weighting == "additive" and not problem.subsample.is_everything:
            objective = AdditiveWeights(problem, fit_rows(rows, smoothing, ROUGH))
            estimate = yield from fit_by_rounds(objective, Schedule())
        else:
            estimate = yield from estimate_in_memory(problem, fit_rows(rows, smoothing))
        method = f"Rank regression on a subsample, {self.weighting} biweights"
        return finish(problem, estimate, method, self.ranks.cov_type)
