"""From a subsample to the fit to all of the data, one function for each step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from ..core.solvers.rank_fit import EXACT, ROUGH, RankFit, fit_rows
from .estimates import Estimate, rounds_estimate, subsample_estimate
from .objectives import AllPairs
from .paper_variants import paper_estimate
from .rounds import Rounds, Schedule, take_rounds
from .subsampling import Subsampled
from .within import WithinBlocks


@dataclass(frozen=True)
class Plan:
    """Which loss the rounds minimise, and when they stop."""

    sample: Subsampled
    pairs: str
    cov_type: str
    schedule: Schedule

    @property
    def within_blocks(self) -> bool:
        """With a single block, the pairs within it are all pairs."""
        return self.pairs == "within" and len(self.sample.data.blocks.source.lengths) > 1

    @property
    def needs_rounds(self) -> bool:
        return self.within_blocks or not self.sample.is_everything

    @property
    def follows_paper(self) -> bool:
        return self.pairs == "within" or self.schedule.tol is None

    @property
    def must_converge(self) -> bool:
        """A fixed number of rounds promises nothing about where they end."""
        return self.schedule.tol is not None or not self.needs_rounds

    @property
    def method(self) -> str:
        return "Rank regression" + (", pairs within blocks" if self.within_blocks else "")


def can_take_one_round(pairs: str, tol: float | None, bandwidth: Any) -> bool:
    """Whether a larger subsample could spare a second round. The arguments are not yet checked."""
    is_unsmoothed = isinstance(bandwidth, Real) and bandwidth == 0
    return pairs == "all" and tol is not None and not is_unsmoothed


def fit_subsample(plan: Plan) -> RankFit:
    """A rough fit will do where the rounds leave no trace of it."""
    rough = plan.needs_rounds and not plan.follows_paper
    return fit_rows(plan.sample.rows, plan.sample.smoothing, ROUGH if rough else EXACT)


def refine(plan: Plan, start: RankFit) -> Rounds | None:
    """The rounds from ``start``; None if that is already the fit to every row."""
    if not plan.needs_rounds:
        return None
    kind, schedule = AllPairs, plan.schedule
    if plan.pairs == "within":  # its first round has only the subsample's bandwidth
        kind, schedule = WithinBlocks, replace(schedule, least_rounds=2)
    return take_rounds(kind(plan.sample, start, plan.cov_type), start.coef, schedule)


def estimate_with_errors(plan: Plan, start: RankFit, rounds: Rounds | None) -> Estimate:
    if rounds is None:
        return subsample_estimate(plan.sample, start, plan.cov_type)
    if plan.follows_paper:
        return paper_estimate(rounds, start, plan.schedule)
    return rounds_estimate(rounds)
