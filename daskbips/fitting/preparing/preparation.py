"""The first steps of every fit: learn the design, survey the data, and check it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...core.algebra.basis import Basis, whitening
from ...core.distributions.distribution import Distribution
from ...core.sampling.probabilities import Leverage
from ...core.types import Array
from ...data.blocks import Blocks, Target
from ...data.design import ColumnDesign, Design
from ...data.opening.inputs import Opened
from ...data.profiles import Profiles, merge_rows, profiles_of_matrix, profiles_of_table, some_rows
from ...passes.draw import Score, Subsample
from ...passes.levels import learn_design
from ...passes.spellings import check_spellings
from ...passes.survey import Survey, SurveyRequest, survey
from ...results.doubts import Doubt
from ...running.requests import Steps, over_pieces, together
from ..arguments import check_choice
from .bounding import with_bounded_influence
from .data_checks import check_enough_rows, check_range, check_rows, check_rows_to_pair
from .drawing import Drawing
from .redundancy import check_rank, is_deficient, without_redundancy

if TYPE_CHECKING:
    from ...passes.level_survey import Surveyed


@dataclass(frozen=True)
class Reading:
    """The settings for making rows of the data.

    ``expands`` is for work on every cell, ``full_rank`` refuses collinear columns, and with
    ``sums_response`` the survey finds all that least squares needs. A fit that ``is_penalised``
    takes collinear columns, and more of them than rows.
    """

    formula: str | None = None
    missing: str = "raise"
    bounded_influence: bool = False
    target: Target = "number"
    expands: bool = False
    full_rank: bool = True
    sums_response: bool = False
    weight_kind: str = "sampling"
    is_penalised: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str | None):
            raise TypeError(f"formula must be text such as 'y ~ x', or None; got {self.formula!r}.")
        check_choice(self.missing, "missing", ("raise", "drop"))
        check_choice(self.weight_kind, "weight_kind", ("sampling", "frequency"))
        if not isinstance(bounded := self.bounded_influence, bool | np.bool_):
            raise TypeError(f"bounded_influence must be True or False; got {bounded!r}.")


@dataclass(frozen=True)
class Prepared:
    """Checked data whose weights have mean one.

    ``weighted_down`` says how many rows have lower weights for being outlying, if any may.
    ``raw_rows`` are a few rows of a formula's columns. The ``doubts`` are about the input.
    """

    blocks: Blocks
    survey: Survey
    drawing: Drawing
    weighted_down: str | None
    raw_rows: pd.DataFrame | None
    doubts: tuple[Doubt, ...] = ()

    @property
    def width(self) -> int:
        return len(self.survey.mean)

    @property
    def design(self) -> Design:
        return self.blocks.reader.design

    @cached_property
    def profiles(self) -> Profiles:
        if self.raw_rows is not None:
            return profiles_of_table(self.raw_rows)
        return profiles_of_matrix(self.design.names, self.survey.pilot.X)

    @property
    def needs_score(self) -> bool:
        return self.drawing.needs_score(self.survey)

    def basis(self, scaling: Callable[[Array], Array] = whitening) -> Basis:
        pilot = self.survey.pilot
        y_centre = Distribution.of(pilot.y, pilot.w).median()
        return Basis(self.survey.mean, y_centre, scaling(self.survey.covariance))

    def draw(
        self, score: Score | None = None, leverage: Leverage | None = None
    ) -> Steps[Subsample]:
        """Models that share this data also share its plain draw."""
        is_plain = score is None and leverage is None
        if is_plain and self._draws:
            return self._draws[0]
        drawn = yield from self.drawing.draw(self.blocks, self.survey, score, leverage)
        drawn = replace(drawn, weight_unit=self.blocks.reader.weight_unit)
        self._draws.extend([drawn] * is_plain)
        return drawn

    @cached_property
    def _draws(self) -> list[Subsample]:
        return []


def prepare(opened: Opened, reading: Reading, drawing: Drawing) -> Steps[Prepared]:
    drawing = replace(drawing, in_memory=bool(opened.source.in_memory))
    first = _first_survey(opened, reading, drawing), check_spellings(opened.source)
    (blocks, found, raw, weighted_down), _ = yield from together(*first)
    doubts: tuple[Doubt, ...] = ()
    may_reduce = reading.full_rank and found.count > 1
    if may_reduce and (reduced := without_redundancy(found, blocks, reading.is_penalised)):
        blocks, doubts = reduced[0], reduced[1:]
        found = yield from surveyed(blocks, reading, drawing)
    coefficients = len(blocks.reader.design.names) + 1
    if reading.is_penalised:
        check_rows_to_pair(found.count, found.faults, blocks)
        found = replace(
            found, are_collinear=found.count <= coefficients or is_deficient(found, blocks)
        )
    else:
        check_enough_rows(found, blocks, coefficients)
        if reading.full_rank:
            check_rank(found, blocks)
    drops = bool(found.faults.incomplete or found.faults.zero_weight)
    blocks = blocks.cleaned(found.weight / found.count, drops)
    return Prepared(blocks, found, drawing, weighted_down, raw, doubts)


def _first_survey(
    opened: Opened, reading: Reading, drawing: Drawing
) -> Steps[tuple[Blocks, Survey, pd.DataFrame | None, str | None]]:
    """Also the ``raw_rows`` and ``weighted_down`` of `Prepared`."""
    blocks, early = yield from _learned(opened, reading, drawing)
    counts_rows = reading.weight_kind == "frequency"
    blocks = replace(blocks, reader=replace(blocks.reader, counts_rows=counts_rows))
    if early is not None:
        return blocks, _checked(early.survey, blocks, reading), early.raw_rows, None
    raw_rows, weighted_down = _raw_rows(blocks, reading), None
    if reading.bounded_influence:
        blocks, weighted_down = yield from with_bounded_influence(blocks)
    found, raw = yield from together(surveyed(blocks, reading, drawing), raw_rows)
    return blocks, found, raw, weighted_down


def _learned(
    opened: Opened, reading: Reading, drawing: Drawing
) -> Steps[tuple[Blocks, Surveyed | None]]:
    """Lazy data is surveyed in the read that learns its levels, if it has no more to learn.

    That changes the pilot a little, so a fit whose result depends on it, and has no offer, waits.
    """
    plan, source = opened.plan, opened.source
    rule = drawing.offer_rule(source, sum(source.lengths))
    is_plain = rule is not None and not (reading.bounded_influence or reading.expands)
    if is_plain and not isinstance(plan, ColumnDesign) and not source.in_memory:
        from ...data.formula.learning.provisional import learns_only_levels
        from ...passes.level_survey import Asking, learn_and_survey

        if learns_only_levels(plan, opened.dtypes):
            request = SurveyRequest(0, opened.weighted, rule, reading.sums_response)
            may_drop = reading.missing == "drop" or opened.weighted
            asking = Asking(
                request, drawing.pilot_rows, may_drop, reading.weight_kind == "frequency"
            )
            return (yield from learn_and_survey(opened, plan, asking, drawing.seed))
    return (yield from learn_design(opened, reading.target, reading.expands)), None


def surveyed(blocks: Blocks, reading: Reading, drawing: Drawing) -> Steps[Survey]:
    """Checked, and with weights whose mean is one."""
    pilot_size = drawing.pilot_rows(len(blocks.reader.design.names))
    rule = drawing.offer_rule(blocks.source, blocks.total_rows)
    request = SurveyRequest(pilot_size, blocks.weighted, rule, reading.sums_response)
    return _checked((yield from survey(blocks, request, drawing.seed)), blocks, reading)


def _checked(unchecked: Survey | None, blocks: Blocks, reading: Reading) -> Survey:
    found = check_rows(unchecked, blocks, reading.missing)
    if not found.count:
        return found
    found = found.in_units_of(found.weight / found.count)
    check_range(found.covariance.diagonal(), blocks.reader.design.names)
    return found


def _raw_rows(blocks: Blocks, reading: Reading) -> Steps[pd.DataFrame | None]:
    if reading.formula is None:
        return None
    per_piece = partial(some_rows, blocks.reader, reading.missing == "drop" or blocks.weighted)
    return (yield from over_pieces("profiles", blocks.source, per_piece, merge_rows))
