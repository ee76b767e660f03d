"""Giving rows with wild predictors no weight, whatever their residuals.

Of many scattered wild rows, some lie near the fit by chance. They have so much leverage that they
make the loss rough, and steer the fit far beyond its standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..losses.candidate import Candidate
from ..types import Array
from .columns import NumericColumns

_OVERSHOOT, _MOST = 5.0, 0.75
BARRED = 1e200
"""The residual that such a row is given."""


def are_foreign(y: Array, e: Array, w: Array) -> bool:
    """Whether a fit says nothing of these rows. ``y`` is about its median.

    True far rows, such as large countries, are at least on the right side and of the right size.
    """
    fitted = y - e
    follow = (np.sign(fitted) == np.sign(y)) & (np.abs(fitted) < _OVERSHOOT * np.abs(y))
    return bool(w @ follow < _MOST * w.sum())


@dataclass(frozen=True)
class Bar:
    """For rows whose distances in the ``columns`` are over the ``limit``."""

    columns: NumericColumns
    limit: float


@dataclass(frozen=True, kw_only=True)
class BarringCandidate(Candidate):
    bar: Bar

    def residuals(self, rows: Rows) -> Array:
        e = super().residuals(rows)
        e[self.bar.columns.distances(rows.X) > self.bar.limit] = BARRED
        return e
