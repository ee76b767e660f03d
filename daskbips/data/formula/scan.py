"""What a formula must learn from all of the data before it can encode any block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.algebra.rows import NO_CLUSTER
from ...core.types import Array
from ..blocks import Reader
from ..clusters import cluster_keys
from ..numbers import as_floats
from ..piece import Piece
from .analysis import depends_on_partition
from .design import FormulaDesign
from .expression import Expression
from .factor import Factor
from .histogram import Histogram
from .levels import Levels
from .parsing import ParsedFormula
from .states import learn_state
from .values import factorised, fields_of, is_categorical, missing_inputs, number_columns

_SAMPLE_ROWS = 64


@dataclass(frozen=True)
class Scan:
    """Levels and histograms over the usable rows, and a few of those rows."""

    levels: dict[Expression, Levels]
    histograms: dict[tuple[Expression, int], Histogram]
    sample: pd.DataFrame
    rows: int
    missing: dict[str, int]


def scan_piece(piece: Piece, formula: ParsedFormula) -> Scan:
    frame = piece.X
    categorical, arguments, missing = {}, {}, {}
    for expression in formula.expressions:
        bad = missing_inputs(frame, expression)
        if expression.parts.stateful:
            for k, argument in enumerate(expression.stateful_arguments(frame)):
                arguments[expression, k] = number_columns(argument, expression)[:, 0]
                bad |= ~np.isfinite(arguments[expression, k])
        else:
            values = expression.values(frame, ())
            if expression != formula.response and is_categorical(values, expression):
                codes, labels = factorised(values)
                categorical[expression] = codes, labels, values.dtype
                bad |= codes < 0
            else:
                bad |= ~np.isfinite(number_columns(values, expression)).all(axis=1)
        missing[expression.text] = bad
    if piece.y is not None:
        missing["y"] = ~np.isfinite(as_floats(piece.y, "y"))
    if piece.w is not None:
        missing["sample_weight"] = ~(np.abs(as_floats(piece.w, "sample_weight")) > 0)
    if piece.clusters:
        missing["clusters"] = np.any([cluster_keys(c) == NO_CLUSTER for c in piece.clusters], 0)
    used = ~np.logical_or.reduce(list(missing.values()))
    return Scan(
        {
            key: Levels.of(c[used], labels, dtype, key)
            for key, (c, labels, dtype) in categorical.items()
        },
        {key: Histogram.of(values[used]) for key, values in arguments.items()},
        frame.iloc[np.flatnonzero(used)[:_SAMPLE_ROWS]].copy(),
        len(frame),
        {name: int(bad.sum()) for name, bad in missing.items()},
    )


def merge_scans(scans: Sequence[Scan]) -> Scan:
    first = scans[0]
    factors = dict.fromkeys(key for scan in scans for key in scan.levels)
    return Scan(
        {k: Levels.merge([s.levels[k] for s in scans if k in s.levels], k) for k in factors},
        {key: Histogram.merge([s.histograms[key] for s in scans]) for key in first.histograms},
        max((scan.sample for scan in scans), key=len),
        sum(scan.rows for scan in scans),
        {name: sum(scan.missing[name] for scan in scans) for name in first.missing},
    )


def scan_without_data(formula: ParsedFormula, dtypes: pd.Series) -> Scan | None:
    """The scan of a formula that has nothing to learn; None if it needs the data."""
    if not all(map(pd.api.types.is_numeric_dtype, dtypes[formula.columns])):
        return None
    made_up = pd.DataFrame({name: pd.Series([1]).astype(dtypes[name]) for name in formula.columns})
    for expression in formula.expressions:
        if expression.parts.stateful or not expression.is_harmless:
            return None
        if is_categorical(expression.values(made_up, ()), expression):
            return None
    return Scan({}, {}, made_up, 1, {})


def learned_reader(formula: ParsedFormula, scan: Scan | None) -> Reader:
    if scan is None:
        raise ValueError("The table has no rows (0 samples). Check the filters that made it.")
    if scan.sample.empty:
        causes = ", ".join(f"{name!r} in {n}" for name, n in scan.missing.items() if n)
        raise ValueError(
            f"None of the {scan.rows} rows can be used: values are missing or infinite, or "
            f"weights are zero ({causes}). Mend or leave out those columns."
        )
    expressions = formula.factors
    design = FormulaDesign.lay_out(
        [_learned(expression, scan) for expression in expressions],
        [[expressions.index(factor) for factor in term] for term in formula.terms],
    )
    if formula.response is None:
        return Reader(design)
    response = _learned(formula.response, scan)
    if response.fields is not None or response.levels is not None:
        raise ValueError(f"The response {formula.response.text!r} must be one numeric column.")
    return Reader(design, response)


def _learned(expression: Expression, scan: Scan) -> Factor:
    calls = range(len(expression.parts.stateful))
    states = tuple(learn_state(expression, k, scan.histograms[expression, k]) for k in calls)
    factor = Factor(expression, states)
    if not expression.is_harmless:
        _check_row_wise(factor, scan.sample)
    if expression in scan.levels:
        levels = scan.levels[expression].ordered(expression)
        return replace(factor, levels=_as_stored(levels, scan.sample[expression.columns]))
    values = expression.values(scan.sample, states)
    if states and is_categorical(values, expression):
        raise ValueError(
            f"The term {expression.text!r} makes categories from a transform that learns from "
            "the data. Compute it as a column of the table first."
        )
    fields, spans_intercept = fields_of(values)
    return replace(factor, fields=fields, spans_intercept=spans_intercept)


def _as_stored(levels: tuple[Any, ...], inputs: pd.DataFrame) -> tuple[Any, ...]:
    """Integer columns are evaluated as floats, but their levels are named as integers."""
    whole = all(isinstance(level, float) and level.is_integer() for level in levels)
    if whole and all(map(pd.api.types.is_integer_dtype, inputs.dtypes)):
        return tuple(map(int, levels))
    return levels


def _check_row_wise(factor: Factor, sample: pd.DataFrame) -> None:
    """Code that is not known to work row by row must at least do so on the sample."""

    def evaluate(frame: pd.DataFrame) -> Array:
        values = factor.expression.values(frame, factor.states)
        if not is_categorical(values, factor.expression):
            return number_columns(values, factor.expression)
        codes, labels = factorised(values)
        return np.array([*(hash(label) % 2**20 for label in labels), np.nan])[codes]

    whole = evaluate(sample)
    singly = np.concatenate([evaluate(sample.iloc[k : k + 1]) for k in range(len(sample))])
    if whole.shape != singly.shape or not np.allclose(whole, singly, 1e-10, 0, equal_nan=True):
        raise depends_on_partition(factor.expression.text)
