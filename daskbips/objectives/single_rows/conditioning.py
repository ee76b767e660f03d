"""Keeping digits on nearly collinear columns.

A Gram matrix has the square of its columns' condition number. So where that is large, blocks whiten
their rows with the survey's Cholesky factor and sum again, as the CholeskyQR2 algorithm does.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from ...core.algebra.basis import correlation
from ...core.algebra.definite import is_above
from ...core.types import Array
from ...fitting.preparing.problem import Problem
from ...passes.survey import Survey

# Up to this loss, the survey's Gram matrix leaves about ten digits.
_MOST_LOSS = 1e6
_MOST_FILLED = 256  # columns; whitening fills sparse ones in


class GramSource(Enum):
    """Where the Gram matrix of the working predictors comes from."""

    SURVEY = auto()
    STORED_ROWS = auto()
    WHITENED_ROWS = auto()


def gram_source(survey: Survey) -> GramSource:
    matrix, deviations = correlation(survey.covariance)
    if is_above(matrix, 1 / _MOST_LOSS):
        # Blocks' means are rounded, which shows where they are huge beside the spread.
        is_centred = (np.abs(survey.mean) < _MOST_LOSS * deviations).all()
        return GramSource.SURVEY if is_centred else GramSource.STORED_ROWS
    if survey.pilot.X.entries is None or len(matrix) <= _MOST_FILLED:
        return GramSource.WHITENED_ROWS
    return GramSource.STORED_ROWS


def fitted_magnitude(problem: Problem, coef: Array) -> float:
    """The size of the terms that a residual is the sum of, and so of its rounding error."""
    sizes = problem.data.survey.deviations
    if problem.coding.offset is not None:
        sizes = sizes + np.abs(problem.coding.offset)
    return float(abs(coef[0]) + sizes @ np.abs(problem.basis.transform @ coef[1:]))
