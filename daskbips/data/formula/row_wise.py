"""Code that is not known to work row by row must be seen to, on the data itself."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...core.types import Array
from .analysis import depends_on_partition
from .factor import Factor
from .values import is_categorical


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
    values, present = factor.evaluate(frame)
    if values is None or not is_categorical(values, factor.expression):
        return factor.as_numbers(values, present)
    found = factor.as_levels(values, present)
    return np.array([*(hash(label) % 2**20 for label in found.labels), np.nan])[found.codes, None]
