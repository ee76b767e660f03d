"""Each row's scale, below and above its prediction, as a function of its predictors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.matrix import Matrix
from ..types import Array

WIDEST_LOG = 20.0
"""No log scale is farther than this from a typical row's."""

_STRETCH = 1.25  # a row's scale can be about so much too small


@dataclass(frozen=True)
class Curve:
    """A broken line in one ``column``, or in the fitted value if that is None.

    ``heights`` has a pair for each of the ``knots``. The line is level beyond them.
    """

    column: int | None
    knots: Array
    heights: Array

    def __call__(self, X: Matrix, fitted: Array) -> Array:
        values = fitted if self.column is None else column_of(X, self.column)
        return np.column_stack([np.interp(values, self.knots, own) for own in self.heights.T])


@dataclass(frozen=True)
class Spread:
    """The log scales are ``X @ slopes`` plus the ``curves``, from the ``least`` to the ``most``.

    Each of those is a pair: for the side below the prediction, then for that above. ``values``
    are the quantiles of the residuals over their scales. ``edges`` has the response's least and
    greatest values, if many rows have them.
    """

    slopes: Array
    curves: tuple[Curve, ...]
    least: Array
    most: Array
    values: Array
    edges: Array

    def scales(self, X: Matrix, fitted: Array) -> Array:
        logs = X.predictions(self.slopes) + sum(curve(X, fitted) for curve in self.curves)
        return np.exp(np.clip(logs, self.least, self.most))

    def past_edges(self, margins: Array, fitted: Array) -> Array:
        """Widen the margins that stop just short of an edge, and so would miss all of its rows."""
        for edge in self.edges:
            wanted = (edge - fitted)[:, None] * (1 + 1e-9)
            is_short = (wanted * margins > margins**2) & (abs(wanted) < _STRETCH * abs(margins))
            margins = np.where(is_short, wanted, margins)
        return margins


def column_of(X: Matrix, column: int) -> Array:
    """A copy of one predictor, however it is stored."""
    return X.predictions((np.arange(X.shape[1]) == column).astype(float))
