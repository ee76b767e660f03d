"""Giving rows with wild predictors no weight, whatever their residuals.

Of many scattered wild rows, some lie near the fit by chance. They have so much leverage that they
make the loss rough, and steer the fit far beyond its standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..algebra.rows import Rows
from ..losses.candidate import Candidate
from ..types import Array
from .columns import NumericColumns

BARRED = 1e200
"""The residual that such a row is given."""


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
