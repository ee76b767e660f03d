"""Collinear columns: refusing those that the user can remove, and leaving out the others."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.algebra.basis import correlation
from ...core.algebra.collinearity import Dependence, dependence
from ...core.algebra.definite import is_above
from ...core.types import Array
from ...data.blocks import Blocks
from ...data.columns.names import shortened
from ...data.design import ColumnDesign, Design
from ...passes.survey import Survey
from ...results.doubts import Doubt, named
from .data_checks import rows_left_out

if TYPE_CHECKING:
    from ...data.formula.evaluation.design import FormulaDesign
    from ...data.formula.evaluation.omissions import Omitted

LEFT_OUT = "left out"

_COLLINEAR = 1e-12  # below this eigenvalue of the correlation matrix, a fit has no digits left
_FARTHEST = 1e5  # a sparse column's mean, in its standard deviations
_ONE_ROW = 1.01  # an effective size
_OF_A_DEVIATION, _OF_A_CONSTANT = 1e-5, 1e-9  # how closely a new row must keep a relation


def without_redundancy(
    survey: Survey, blocks: Blocks, is_penalised: bool
) -> tuple[Blocks, Doubt] | None:
    """Data without the columns that the formula itself made redundant; None if it made none.

    A term that the user could remove is refused, unless a penalty can choose among its columns.
    """
    design = blocks.reader.design
    if isinstance(design, ColumnDesign) or _fault(survey, design) is None:
        return None
    from ...data.formula.evaluation.design import FormulaDesign

    assert isinstance(design, FormulaDesign)
    order = np.argsort(design.are_generated, kind="stable")
    found = dependence(survey.covariance[np.ix_(order, order)], survey.mean[order])
    own = design.are_generated[order[found.made]]  # any others are for `check_rank` to refuse
    relations = found.multiples[:, own], found.constants[own]
    found = Dependence(order[found.kept], order[found.made[own]], *relations)
    if not (len(found.made) and len(found.kept)):
        return None
    if survey.count <= len(found.kept) + 1 or survey.effective_size < _ONE_ROW:
        return None  # so few rows make any columns collinear
    if terms := _removable(design, found, survey):
        if is_penalised:
            return None
        raise ValueError(_collinear(terms) + rows_left_out(survey.faults, blocks))
    reduced = design.omitting(omitted_columns(found, survey.mean, survey.covariance))
    return replace(blocks, reader=replace(blocks.reader, design=reduced)), _report(design, found)


def check_rank(survey: Survey, blocks: Blocks) -> None:
    if (fault := _fault(survey, blocks.reader.design)) is not None:
        raise ValueError(fault + rows_left_out(survey.faults, blocks))


def is_deficient(survey: Survey, blocks: Blocks) -> bool:
    """Whether some columns are constant or collinear. A penalty does not help a lone heavy row."""
    if survey.effective_size < _ONE_ROW:
        check_rank(survey, blocks)
    return _fault(survey, blocks.reader.design) is not None


def _fault(survey: Survey, design: Design) -> str | None:
    variances, layout = np.diag(survey.covariance), survey.pilot.X.coding.layout
    columns = np.arange(len(variances))
    dense = np.isin(columns, columns if layout is None else layout.dense)
    constant = np.sqrt(np.maximum(variances, 0)) <= 1e-150 + 4e-16 * np.abs(survey.mean)
    constant &= dense | (survey.mean == 0)
    if constant.any():
        return (
            f"These predictors are constant, or vary by less than 1e-150: "
            f"{_listed(design, constant)}. Remove them; an intercept is always fitted."
        )
    # A sparse column is centred after its sums are taken, which multiplies their rounding error.
    offsets = ~dense * np.abs(survey.mean) / np.sqrt(np.maximum(variances, 1e-300))
    if (far := offsets > _FARTHEST).any() and survey.effective_size < _ONE_ROW:
        return (
            "One row has so nearly all of sample_weight that the others' levels are lost in "
            "rounding. Mend that weight, or lower it."
        )
    if far.any():
        return (
            f"These sparse predictors are constant, or nearly so beside their mean: "
            f"{_listed(design, far)}. Remove them, as an intercept is always fitted, or subtract a "
            "typical value from them."
        )
    least = _COLLINEAR * max(1.0, 1e-2 * offsets.max() ** 2)
    matrix = correlation(survey.covariance)[0]
    if is_above(matrix, least):
        return None
    values, vectors = np.linalg.eigh(matrix)
    involved = np.linalg.norm(vectors[:, values <= max(least, values[0])], axis=1) > 1e-4
    return _collinear(named(design, np.append(False, involved)))


def _listed(design: Design, which: Array) -> str:
    return shortened([repr(term) for term in named(design, np.append(False, which))])


def _collinear(terms: tuple[str, ...]) -> str:
    listed = shortened(list(map(repr, terms)))
    remedy = (
        "Remove one of them, such as a factor that another's levels lie within, or one of a full "
        "set of dummies; or use poly() for powers."
    )
    if any(term.startswith(("cr(", "cs(", "cc(")) for term in terms):
        remedy = 'Give the cubic spline constraints="center".'
    return (
        f"These predictors are collinear, with each other or with the intercept: {listed}. {remedy}"
    )


def _removable(design: FormulaDesign, found: Dependence, survey: Survey) -> tuple[str, ...]:
    """The terms that are tied up with one that could go at no loss; none if none could.

    Interactions stay, since ``*`` makes them unasked. So do their main effects, whose columns they
    would take over.
    """
    null = np.zeros((len(design.names), len(found.made)))
    null[found.made, np.arange(len(found.made))], null[found.kept] = 1.0, -found.multiples
    deviations = np.sqrt(np.maximum(survey.covariance.diagonal(), 0))
    null *= np.where(deviations > 0, deviations, 1.0)[:, None]
    null /= np.linalg.norm(null, axis=0)
    terms, factors = np.array(design.terms, object), list(map(set, design.term_factors))
    for term, own in zip(design.term_names, factors, strict=True):
        rows = null[terms == term]
        stays = len(own) > 1 or any(own < other for other in factors)
        if not stays and 0 < len(rows) == np.linalg.matrix_rank(rows, 1e-7):
            return named(design, np.append(False, null[:, rows.any(axis=0)].any(axis=1)))
    return ()


def omitted_columns(found: Dependence, mean: Array, covariance: Array) -> list[Omitted]:
    from ...data.formula.evaluation.omissions import Omitted

    omitted = []
    for j, multiples, constant in zip(found.made, found.multiples.T, found.constants, strict=True):
        deviation, used = np.sqrt(max(covariance[j, j], 0)), np.flatnonzero(multiples)
        tolerance = _OF_A_DEVIATION * deviation + _OF_A_CONSTANT * (abs(mean[j]) or 1.0)
        others = found.kept[used].tolist(), multiples[used].tolist()
        omitted.append(Omitted(int(j), float(tolerance), float(constant), *others))
    return omitted


def _report(design: FormulaDesign, found: Dependence) -> Doubt:
    """An empty column costs nothing. One that others make changes what their coefficients mean."""
    columns = np.arange(-1, len(design.names))
    is_left_out = np.isin(columns, found.made)
    terms, count = named(design, is_left_out), len(found.made)
    message = (
        f"{count} column{'s' * (count > 1)} of {shortened(list(map(repr, terms)))} cannot be "
        f"estimated, as when no row has some combination of levels, and "
        f"{'are' if count > 1 else 'is'} left out: "
        f"{_some(design, is_left_out)}. A new row that needs one counts as an "
        "unknown level."
    )
    stand_ins = np.isin(columns, found.kept[found.multiples.any(axis=1)])
    if stand_ins.any():
        message += (
            f" Predictions are right, but {stand_ins.sum()} of the other coefficients stand in for "
            f"them too, and so do not mean what their names say: "
            f"{_some(design, stand_ins)}."
        )
    return Doubt(LEFT_OUT, message, terms, warns=bool(stand_ins.any()))


def _some(design: Design, which: Array) -> str:
    return shortened([repr(design.names[j]) for j in np.flatnonzero(which[1:]).tolist()], 4)
