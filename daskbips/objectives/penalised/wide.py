"""A penalised fit to more columns than the survey could have the products of.

The fit ends as an ordinary one to the columns that it kept, whose result is then widened.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.algebra.wide import some_columns
from ...core.prediction.quantiles import Deferred
from ...core.solvers.penalties import independent_quantile
from ...core.types import Array
from ...data.blocks import Blocks, Reader
from ...data.design import MAX_SPARSE, MAX_TERMS, ColumnDesign, check_dense_width
from ...data.opening.inputs import Opened
from ...fitting.preparing.data_checks import (
    check_range,
    check_rows,
    check_rows_to_pair,
    check_shared_weight,
)
from ...fitting.preparing.drawing import Drawing
from ...fitting.preparing.preparation import Prepared, Reading
from ...passes.folds import Folds
from ...passes.wide import WideSurvey, each_blocks_rows, wide_survey
from ...results.fit import Fit
from ...running.requests import Steps
from .automatic import Noise
from .candidates import Candidates, as_matrix, in_hand
from .in_hand import selected
from .narrow import finished, in_memory, penalised_problem
from .path import FOLDS
from .settings import Penalising
from .tall import fit_tall, prepared_columns
from .working_sets import TooManyCells, WorkingSets

_FEW_CELLS = 2**23  # lazy data of up to 64 MB is read once
_MOST_CELLS = 2**25  # that the coordinator holds of lazy data, in a working set


def fit_wide(
    settings: Penalising, opened: Opened, reading: Reading, drawing: Drawing
) -> Steps[tuple[Prepared, Fit]]:
    design = opened.plan
    assert isinstance(design, ColumnDesign)
    _check_limits(settings, design, reading)
    blocks = opened.blocks(Reader(design, counts_rows=reading.weight_kind == "frequency"))
    survey = check_rows((yield from wide_survey(blocks)), blocks, reading.missing)
    check_rows_to_pair(survey.count, survey.faults, blocks)
    check_shared_weight(survey.effective_size)
    moments = survey.moments
    assert moments is not None
    if not np.isfinite(moments.variance).all():
        check_range(moments.variance, design.names)
    drops = bool(survey.faults.incomplete or survey.faults.zero_weight)
    whole = blocks = blocks.cleaned(moments.weight / survey.count, drops)
    most_columns = _most_columns(survey, design.width)
    if blocks.source.in_memory or survey.cells <= _FEW_CELLS:
        blocks, most_columns = in_hand((yield from each_blocks_rows(blocks)), blocks), np.inf
    candidates = Candidates(blocks, moments.mean, moments.scales)
    noise = Noise(candidates, independent_quantile(int(np.count_nonzero(candidates.scales))))
    try:
        data, fit, columns = yield from _by_working_sets(
            settings, noise, design, drawing, most_columns
        )
    except TooManyCells:
        if settings.validates:
            raise ValueError(
                f"On over {MAX_TERMS:,} columns, cross-validation holds some columns of every row, "
                f"and {survey.count:,} rows are more than the limit of 256 MB allows. Choose alpha "
                'on a sample, or pass alpha="auto".'
            ) from None
        data, fit, columns = yield from fit_tall(settings, noise, design, drawing)
    return replace(data, blocks=whole), _widened(fit, columns, whole, survey)


def _check_limits(settings: Penalising, design: ColumnDesign, reading: Reading) -> None:
    if design.width > MAX_SPARSE:
        raise ValueError(
            f"X has {design.width:,} columns, more than the limit of {MAX_SPARSE:,} sparse ones. "
            "Leave out the rarest, or hash them into fewer."
        )
    if design.columns is not None:
        check_dense_width(design.width)
    if not settings.l1_ratio or settings.alpha == 0:
        option = "alpha" if settings.l1_ratio else "l1_ratio"
        raise ValueError(
            f"{option}=0 keeps all {design.width:,} columns, more than the limit of {MAX_TERMS:,} "
            "slopes. Raise it above zero, or select fewer columns."
        )
    if reading.bounded_influence:
        raise ValueError(
            f"bounded_influence=True works up to the limit of {MAX_TERMS:,} columns, and X has "
            f"{design.width:,}. Leave it out, and clip or rank any columns with wild values."
        )


def _most_columns(survey: WideSurvey, width: int) -> float:
    """A chosen column is as a rule fuller than the others, so a sparse one counts tenfold."""
    per_column = min(10 * survey.cells / width, survey.count)
    return (_MOST_CELLS - 8 * survey.count) / per_column


def _by_working_sets(
    settings: Penalising,
    noise: Noise,
    design: ColumnDesign,
    drawing: Drawing,
    most_columns: float,
) -> Steps[tuple[Prepared, Fit, Array]]:
    if most_columns < 1:
        raise TooManyCells
    candidates, folds = noise.candidates, Folds(FOLDS if settings.validates else 1, drawing.seed)
    sets = yield from WorkingSets.of(candidates, settings.ranks, folds, most_columns)
    found = yield from selected(sets, settings, noise)
    columns = (
        found.trial.support if len(found.trial.support) else np.array([candidates.scales.argmax()])
    )
    rows = yield from sets.in_user_units(columns)
    blocks, size = in_hand([rows], candidates.blocks), len(rows) + 3
    data = yield from prepared_columns(
        blocks, design, columns, replace(drawing, size=size, pilot_size=size, criterion="uniform")
    )
    problem = yield from penalised_problem(settings, data)
    solution = found.trial.on(columns)
    slopes = solution.coef * candidates.scales[columns]
    estimate = in_memory(
        problem, replace(solution, coef=slopes / problem.basis.transform.diagonal())
    )
    return (
        data,
        finished(settings, problem, estimate, found.penalty, found.path, found.doubts),
        columns,
    )


def _widened(fit: Fit, columns: Array, blocks: Blocks, survey: WideSurvey) -> Fit:
    """Its subsample has only the columns that it kept, and its prediction intervals one width."""
    assert fit.subsample is not None and fit.quantiles is not None and survey.moments is not None
    coef = np.zeros(len(survey.moments.mean))
    coef[columns] = fit.coef
    rows = fit.subsample.rows
    rows = replace(rows, X=as_matrix(some_columns(rows.X, np.flatnonzero(fit.coef))))
    return replace(
        fit,
        reader=blocks.reader,
        coef=coef,
        n_dropped=survey.faults.incomplete,
        sampler=None,
        subsample=replace(fit.subsample, rows=rows, weight_unit=blocks.reader.weight_unit),
        quantiles=replace(fit.quantiles, spread=Deferred(None)),
        profiles=None,
    )
