"""One read that both learns a formula's levels and surveys the data.

Each block is surveyed under `Indicators` of its own levels. Where that cannot be done, as when
blocks disagree on what a column holds, the read still learns the levels, and the survey takes
another. So every error is left to that one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..core.algebra.recoding import Recoding
from ..data.blocks import CELLS_AT_ONCE, Blocks
from ..data.formula.evaluation.design import FormulaDesign
from ..data.formula.learning.provisional import Indicators, provisional_reader
from ..data.formula.learning.scan import Scan, merge_scans, scan_piece
from ..data.formula.parsing import ParsedFormula
from ..data.opening.inputs import Opened
from ..data.piece import Once, Piece, anew
from ..data.profiles import merge_rows, some_rows
from ..running.requests import Request, Steps, Work
from .levels import after_first_scan
from .survey import STREAM, Survey, SurveyRequest, merge_surveys, survey_block

_ROUNDING = 1e-13  # of a mean square


@dataclass(frozen=True)
class Asking:
    """The survey's ``request``, whose pilot will have ``pilot_rows`` for the columns found.

    ``may_drop`` is as in `some_rows`, and ``counts_rows`` as in `Reader`.
    """

    request: SurveyRequest
    pilot_rows: Callable[[int], int]
    may_drop: bool
    counts_rows: bool

    def for_width(self, width: int) -> SurveyRequest:
        return replace(self.request, pilot_size=self.pilot_rows(width))


@dataclass(frozen=True)
class Surveyed:
    """A ``survey``, and a few ``raw_rows`` of the formula's columns."""

    survey: Survey
    raw_rows: pd.DataFrame


@dataclass(frozen=True)
class _Found:
    """What is ``surveyed`` has the scan's `Indicators`, and counts missing values by term."""

    scan: Scan
    surveyed: Surveyed | None = None


def learn_and_survey(
    opened: Opened, formula: ParsedFormula, asking: Asking, seed: int
) -> Steps[tuple[Blocks, Surveyed | None]]:
    per_piece, merge = partial(_of_piece, formula, asking), partial(_merge, formula, asking)
    work = Work(per_piece, merge, seed=(STREAM, seed), shares=True)
    (found,) = yield [Request("survey", opened.source, work)]
    blocks, _ = yield from after_first_scan(opened, formula, found and found.scan)
    design, columns = blocks.reader.design, Indicators.of(formula, found.scan)
    assert isinstance(design, FormulaDesign)
    if not (found.surveyed and columns and (moves := columns.into_design(design))):
        return blocks, None
    (recoding, firsts), survey = moves, _recoded(found.surveyed.survey, moves[0])
    missing = np.zeros(len(design.names) + 3, int)
    missing[[*firsts, -3, -2, -1]] = survey.faults.missing
    survey = replace(survey, faults=replace(survey.faults, missing=missing))
    # A column made from indicators was summed about zero, so if constant, it is not exactly so.
    made, sums = recoding.order >= columns.dense, survey.sums
    if sums is None or (sums.gram.corner.diagonal()[1:] < _ROUNDING * sums.mean**2)[made].any():
        return blocks, None
    return blocks, replace(found.surveyed, survey=survey)


def _of_piece(
    formula: ParsedFormula, asking: Asking, piece: Piece, rng: np.random.Generator, once: Once
) -> _Found:
    count = 1 + int(1.5 * len(piece) * len(formula.terms) / CELLS_AT_ONCE)
    if (rule := asking.request.rule) is not None:
        rule = replace(rule, blocks=rule.blocks * count / piece.blocks)
        asking = replace(asking, request=replace(asking.request, rule=rule))
    if count == 1:
        return _of_slice(formula, asking, piece, rng, once)
    step = -(-len(piece) // count)
    parts = (piece[start : start + step].shared() for start in range(0, len(piece), step))
    return _merge(formula, asking, [_of_slice(formula, asking, own, rng, anew) for own in parts])


def _of_slice(
    formula: ParsedFormula, asking: Asking, piece: Piece, rng: np.random.Generator, once: Once
) -> _Found:
    scan = scan_piece(piece, formula, None)
    if (columns := Indicators.of(formula, scan)) is None:
        return _Found(scan)
    reader = replace(provisional_reader(piece, formula, columns), counts_rows=asking.counts_rows)
    try:
        rows, raw_rows = reader.rows(piece), some_rows(reader, asking.may_drop, piece)
    except (TypeError, ValueError):
        return _Found(scan)
    survey = survey_block(asking.for_width(rows.X.shape[1]), rows, rng, once)
    faults = replace(survey.faults, missing=survey.faults.missing[[*columns.starts, -3, -2, -1]])
    return _Found(scan, Surveyed(replace(survey, faults=faults), raw_rows))


def _merge(formula: ParsedFormula, asking: Asking, parts: Sequence[_Found]) -> _Found:
    scan, surveys, raw_rows = merge_scans([part.scan for part in parts]), [], []
    if (wider := Indicators.of(formula, scan)) is None:
        return _Found(scan)
    for part in parts:
        own = Indicators.of(formula, part.scan)
        if not (part.surveyed and own and (recoding := own.into(wider))):
            return _Found(scan)
        is_same = own.levels == wider.levels
        surveys.append(
            part.surveyed.survey if is_same else _recoded(part.surveyed.survey, recoding)
        )
        raw_rows.append(part.surveyed.raw_rows)
    survey = merge_surveys(asking.for_width(sum(wider.widths)), surveys)
    return _Found(scan, Surveyed(survey, merge_rows(raw_rows)))


@np.errstate(all="ignore")
def _recoded(survey: Survey, recoding: Recoding) -> Survey:
    offer, pilot = survey.offer, recoding.rows(survey.pilot)
    return replace(
        survey,
        sums=survey.sums and recoding.sums(survey.sums),
        sample=replace(survey.sample, rows=pilot),
        response=survey.response and recoding.response(survey.response),
        offer=offer and replace(offer, rows=recoding.rows(offer.rows)),
    )
