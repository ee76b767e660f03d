"""The settings of a penalised fit, and the automatic strength of its penalty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.distributions.distribution import Distribution
from ...core.distributions.kernels import Kernel
from ...core.solvers.penalties import PENALTIES, Penalty
from ...fitting.arguments import check_choice, check_number
from ...fitting.preparing.drawing import Purpose
from ...fitting.rounds.schedule import Schedule
from ..ranks.settings import RankSettings

_MARGIN = 1.05  # keeps the threshold clear of the noise that it is meant to exceed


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


def noise_threshold(
    quantile: float, size: float, scores: tuple[Distribution, Kernel] | None = None
) -> float:
    """Just above the noise in the gradient of ``size`` rows, whose largest entry has that quantile.

    The scores' mean square is 1/3 without smoothing, whatever the errors, and less with it.
    """
    mean_square = 1 / 3 if scores is None else scores[0].w @ scores[0].scores(scores[1]) ** 2
    return float(2 * _MARGIN * quantile * np.sqrt(mean_square / size))
