"""When rounds stop."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from ..arguments import check_count, check_number


class Stopping(Enum):
    AT_TOLERANCE = auto()
    """When the error left is under ``tol``. Each step is the best that its round allows."""
    AFTER_MAX_ROUNDS = auto()
    """The paper's rule. Each step is a plain one of the surrogate."""


@dataclass(frozen=True)
class Schedule:
    """``tol`` is in standard errors. A fit that reports none needs no moments."""

    max_rounds: int = 16
    tol: float = 0.01
    stopping: Stopping = Stopping.AT_TOLERANCE
    with_moments: bool = True
    least_rounds: int = 1

    def __post_init__(self) -> None:
        check_count(self.max_rounds, "max_rounds", 1)
        check_number(self.tol, "tol", 0, closed="neither")

    @staticmethod
    def of(max_rounds: int, tol: float | None) -> Schedule:
        """From an estimator's arguments."""
        if tol is None:
            return Schedule(max_rounds, stopping=Stopping.AFTER_MAX_ROUNDS)
        return Schedule(max_rounds, tol)

    @property
    def is_fixed(self) -> bool:
        return self.stopping is Stopping.AFTER_MAX_ROUNDS

    @property
    def step_tol(self) -> float:
        """What the solution of each step must be well within."""
        return self.tol / 10 if self.is_fixed else self.tol

    def wants_moments(self, number: int) -> bool:
        may_stop = not self.is_fixed and number >= self.least_rounds
        return self.with_moments and (may_stop or number == self.max_rounds)
