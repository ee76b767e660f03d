"""The fitted panels as ordinary rows, with the effects taken out.

From these the engine draws its subsample, and finds leverages, degrees of freedom and doubts as it
does for any fit. A row that its effects partly fit counts as a part of a row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.algebra.matrix import Matrix
from ...core.algebra.rows import Rows
from ...core.panels.hidden import left_of_rows
from ...core.panels.pairs import Pairs
from ...core.panels.panel import Panel
from ...core.types import Array
from ...data.blocks import Reader
from .derivatives import Local
from .projection import Projection


@dataclass(frozen=True, kw_only=True)
class PanelReader(Reader):
    """Reads a kept bucket, whose panel ``as_rows`` turns into rows."""

    as_rows: Callable[[Panel], Rows]

    def slices(self, piece: Any, whole: bool) -> list[Any]:
        return [piece] if len(piece.panel) else []

    def rows(self, piece: Any) -> Rows:
        rows = self.as_rows(piece.panel)
        return rows.reweighted(rows.w / self.weight_unit)


@dataclass(frozen=True)
class Within:
    """The fitted ``loss``, and its ``projection`` to the kept predictors in their own units.

    Scores are taken under that loss, and curvatures under ``curving``. ``spare`` is the share of
    the rows within groups that the crossed effects leave.
    """

    loss: Local
    curving: Local
    projection: Projection
    slopes: Array
    spare: float

    def rows(self, panel: Panel) -> Rows:
        pairs, X = self.loss.pairs(panel), self.projection.predictors(panel)
        scores, curvatures, _ = pairs.derivatives(np.empty((len(X), 0)))
        if self.curving.kernel != self.loss.kernel:
            wider = replace(pairs, kernel=self.curving.kernel)
            curvatures = wider.derivatives(np.empty((len(X), 0))).curvatures
        (left, shown), rows = left_of_rows(panel), panel.rows
        return Rows(
            Matrix(X),
            X @ self.slopes + (pairs.e - panel.per_row(group_effects(pairs))),
            rows.w,
            rows.clusters,
            self.spare * left * (1.0 if rows.copies is None else rows.copies),
            np.column_stack([scores * np.sqrt(left / shown), curvatures]),
        )


def group_effects(pairs: Pairs) -> Array:
    """Each group's median residual; for least squares, its mean."""
    panel = pairs.panel
    if pairs.kernel is not None:
        return panel.medians(pairs.e)
    return (pairs.e - panel.demeaned(pairs.e[:, None])[:, 0])[panel.starts[:-1]]
