"""Every decision about the draw: its size, its probabilities, and the pass that makes it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ...core.algebra.definite import is_above
from ...core.algebra.rows import predictor_covariance
from ...core.sampling.offers import OfferRule
from ...core.sampling.probabilities import EqualScore, Leverage
from ...core.sampling.sizes import SubsampleSize
from ...data.blocks import Blocks
from ...data.opening.source import Source
from ...passes.draw import Score, Subsample, draw, draw_from_offer
from ...passes.gather import take_all
from ...passes.survey import Survey
from ...running.requests import Steps
from ..arguments import check_count, check_number
from .data_checks import require_rows


class Purpose(Enum):
    """What a subsample is for."""

    ESTIMATE = auto()
    """Its own fit is the result."""
    FIXED_ROUNDS = auto()
    """The result still depends on the probabilities, so the draw has a pass of its own."""
    ROUNDS = auto()
    """Rounds leave no trace of it, so it can come from the rows that the survey is offered."""
    ONE_ROUND = auto()
    """The same, and it grows with the data until a single round is enough."""
    BAND = auto()
    """The same, for a round that returns the rows near the subsample's fit."""


@dataclass(frozen=True)
class Drawing:
    """The settings of the pilot and the draw. A size of None is the default one.

    Any ``criterion`` but "leverage" and "uniform" stands for a score that the loss must supply.
    If the data is ``in_memory``, rounds are cheap.
    """

    purpose: Purpose = Purpose.ESTIMATE
    size: int | None = None
    pilot_size: int | None = None
    criterion: Any = "L"
    uniform_mix: float = 0.35
    seed: int = 0
    least_size: int = 20_000
    rows_per_term: int = 100
    least_pilot: int = 500
    in_memory: bool = False

    def __post_init__(self) -> None:
        for name, size in (("subsample_size", self.size), ("pilot_size", self.pilot_size)):
            if size is not None:
                check_count(size, name, 3)
        check_number(self.uniform_mix, "uniform_mix", 0, 1)

    def pilot_rows(self, width: int) -> int:
        return int(self.pilot_size or max(self.least_pilot, 10 * width))

    def offer_rule(self, source: Source, total_rows: float) -> OfferRule | None:
        """What blocks send with their survey, if the draw can share that pass."""
        if not self._is_by("leverage") or self.purpose in (Purpose.ESTIMATE, Purpose.FIXED_ROUNDS):
            return None
        return OfferRule(self._sizes, float(self.uniform_mix), total_rows, len(source.lengths))

    def expected_rows(self, survey: Survey) -> int:
        if self.size is not None and self.size < survey.count:
            require_rows(self.size, len(survey.mean), "subsample_size")
        return self._sizes(survey.count, survey.pilot.X)

    def needs_score(self, survey: Survey) -> bool:
        is_plain = self._is_by("leverage") or self._is_by("uniform")
        return not is_plain and survey.count > self.expected_rows(survey)

    def draw(
        self, blocks: Blocks, survey: Survey, score: Score | None, leverage: Leverage | None
    ) -> Steps[Subsample]:
        """Every row, if there are no more than the size. Give a ``score`` if it `needs_score`."""
        size, mix = self.expected_rows(survey), float(self.uniform_mix)
        if survey.count <= size:
            return (yield from take_all(blocks, survey))
        if (drawn := _from_offer(survey, size, mix)) is None:
            score = EqualScore() if self._is_by("uniform") else score
            drawn = yield from draw(blocks, survey, score, size, mix, self.seed, leverage)
        require_rows(len(drawn), len(survey.mean), "The subsample drawn", "subsample_size")
        return drawn

    @property
    def _sizes(self) -> SubsampleSize:
        for_band = self.purpose is Purpose.BAND
        grows = for_band or self.purpose is Purpose.ONE_ROUND
        return SubsampleSize(
            self.size, self.least_size, self.rows_per_term, grows, for_band, self.in_memory
        )

    def _is_by(self, criterion: str) -> bool:
        return isinstance(self.criterion, str) and self.criterion == criterion


def _from_offer(survey: Survey, size: int, mix: float) -> Subsample | None:
    """The draw from the survey's offer, unless that is far too small or lacks a direction.

    It can be if blocks of unknown lengths differ widely, or a direction is rare only jointly.
    """
    if survey.offer is None:
        return None
    drawn = draw_from_offer(survey, survey.offer, size, mix)
    if len(drawn) < max(size / 4, len(survey.mean) + 2):
        return None
    rows, covariance = drawn.rows.normalised(), survey.covariance
    own = predictor_covariance(replace(rows, X=rows.X.about(survey.mean))) + np.diag(survey.ridge)
    units = np.outer(survey.deviations, survey.deviations)
    return drawn if is_above((own - covariance / 10) / units, 0.0) else None
