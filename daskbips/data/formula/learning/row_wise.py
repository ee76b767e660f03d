"""Code that is not known to work row by row must be seen to, on the data itself.

Nor may any code depend on the unit that times are stored in.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....core.types import Array
from ...columns.kinds import TIMES, kind_of
from ...columns.names import spelt
from ...columns.remedies import not_a_number_of_days
from ..evaluation.factor import Factor
from ..evaluation.operands import operands_of
from ..evaluation.values import is_categorical
from ..syntax.analysis import depends_on_partition


def check_halves(factor: Factor, frame: pd.DataFrame) -> None:
    """On a whole block, which shows an effect on few rows, such as clipping at a quantile."""
    if len(frame) > 1:
        evaluate = (
            factor.arguments if factor.expression.parts.stateful else partial(_values, factor)
        )
        middle = len(frame) // 2
        _compare(factor, evaluate, frame, [slice(middle), slice(middle, None)])


def check_singly(factor: Factor, sample: pd.DataFrame) -> None:
    """On rows from all blocks, which shows an effect between blocks."""
    rows = [slice(k, k + 1) for k in range(len(sample))]
    _compare(factor, partial(_values, factor), sample, rows)


def check_units(factor: Factor, sample: pd.DataFrame) -> None:
    """A time that is cast to a number counts in whatever unit it happens to have."""
    expression = factor.expression
    if expression.parts.column or not {kind.name for kind in factor.kinds} & {*TIMES, "durations"}:
        return
    operands = operands_of(sample, expression, factor.kinds)
    times = {n: c.dt.as_unit("ms") for n, c in operands.columns.items() if c.dtype.kind in "Mm"}
    results = []
    for unit in ("ms", "us"):
        columns = {**operands.columns, **{name: c.dt.as_unit(unit) for name, c in times.items()}}
        values = expression.values(replace(operands, columns=columns), factor.states)
        results.append(_comparable(factor, values, operands.present))
    if not np.allclose(results[0], results[1], 1e-10, 0, equal_nan=True):
        name = next(iter(times))
        subject = f"Column {name!r}, which {expression.text!r} counts in its unit of storage,"
        raise not_a_number_of_days(kind_of(times[name]), subject, spelt(name), True)


def _compare(
    factor: Factor,
    evaluate: Callable[[pd.DataFrame], Array],
    frame: pd.DataFrame,
    parts: Sequence[slice],
) -> None:
    whole = evaluate(frame)
    for rows in parts:
        try:
            alone = evaluate(frame.iloc[rows])
        except ValueError as error:
            raise depends_on_partition(factor.expression.text) from error
        agrees = alone.shape == whole[rows].shape or np.isnan(alone).all()
        if not (agrees and np.allclose(whole[rows], alone, 1e-10, 0, equal_nan=True)):
            raise depends_on_partition(factor.expression.text)


def _values(factor: Factor, frame: pd.DataFrame) -> Array:
    return _comparable(factor, *factor.evaluate(frame))


def _comparable(factor: Factor, values: Any, present: Array) -> Array:
    if values is None or not is_categorical(values, factor.expression):
        return factor.as_numbers(values, present)
    found = factor.as_levels(values, present)
    return np.array([*(hash(label) % 2**20 for label in found.labels), np.nan])[found.codes, None]
