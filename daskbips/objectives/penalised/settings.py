"""The settings of a penalised fit."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.solvers.penalties import PENALTIES, Penalty
from ...fitting.arguments import check_choice, check_number
from ...fitting.preparing.drawing import Purpose
from ...fitting.rounds.schedule import Schedule
from ..ranks.settings import RankSettings


@dataclass(frozen=True)
class Penalising:
    ranks: RankSettings
    schedule: Schedule
    name: str
    alpha: float | str
    l1_ratio: float

    def __post_init__(self) -> None:
        check_choice(self.name, "penalty", PENALTIES)
        check_number(self.l1_ratio, "l1_ratio", 0, 1)
        if not isinstance(self.alpha, str | None):
            check_number(self.alpha, "alpha", 0)
        elif self.alpha not in ("auto", "cv"):
            raise ValueError(
                f"alpha must be 'auto', 'cv' or a number, at least 0; got {self.alpha!r}."
            )

    @property
    def purpose(self) -> Purpose:
        return Purpose.FIXED_ROUNDS if self.schedule.is_fixed else Purpose.ROUNDS

    @property
    def validates(self) -> bool:
        """A ridge keeps every column, so it has no threshold that "auto" could set."""
        return self.alpha == "cv" or (self.alpha == "auto" and not self.l1_ratio)

    @property
    def method(self) -> str:
        name = (
            self.name
            if self.l1_ratio == 1
            else "elastic net"
            if self.name == "lasso"
            else f"{self.name} and ridge"
        )
        return f"Rank regression, {name if self.l1_ratio else 'ridge'} penalty"

    def at(self, alpha: float | str) -> Penalty:
        return Penalty(self.name, float(alpha), float(self.l1_ratio))

    def with_threshold(self, threshold: float) -> Penalty:
        return self.at(threshold / self.l1_ratio)
