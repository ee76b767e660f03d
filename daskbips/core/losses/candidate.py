"""Coefficients as blocks evaluate them, and a row's influence there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..algebra.basis import Basis
from ..algebra.coding import Coding
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import compiled
from ..inference.cluster_sums import Grouping
from ..types import Array
from .row_loss import RowLoss

_BY_ROW = 2  # the first features: one, and the score


@dataclass(frozen=True)
class Candidate:
    """A ``loss`` at the residuals ``(y - y_centre) - (x - centre)ᵀ slopes - location``.

    Blocks sum their predictors as they are stored, unless they are given the ``whitening``.
    """

    loss: RowLoss
    centre: Array
    y_centre: float
    location: float
    slopes: Array
    whitening: Array | None = None

    @staticmethod
    def at(loss: RowLoss, basis: Basis, coef: Array) -> Candidate:
        """For the location and slopes in working coordinates."""
        return Candidate(loss, basis.centre, basis.y_centre, coef[0], basis.transform @ coef[1:])

    def residuals(self, rows: Rows) -> Array:
        e = rows.X.about(self.centre).residuals(rows.y, self.y_centre, self.slopes)
        e -= self.location
        return e

    def predictors(self, rows: Rows) -> Matrix:
        X = rows.X.about(self.centre, self.whitening)
        return X if self.whitening is None else Matrix(X.toarray())


@dataclass(frozen=True)
class RowInfluence:
    """``ρ'(e) (1, x)``.

    Scores are divided by ``score_unit``, and dense columns by their ``deviations``, which keeps
    the features within the range of single precision.
    """

    candidate: Candidate
    score_unit: float
    deviations: Array

    needs_whole_blocks = False

    @staticmethod
    def of(
        candidate: Candidate, score_unit: float, deviations: Array, coding: Coding
    ) -> RowInfluence:
        """From the ``deviations`` of all of the model's columns."""
        if candidate.whitening is not None:
            deviations = np.ones(len(deviations))
        elif coding.layout is not None:
            deviations = deviations[coding.layout.dense]
        return RowInfluence(candidate, score_unit, deviations)

    @property
    def dense_count(self) -> int:
        """That of the features. The sparse ones follow."""
        return _BY_ROW + len(self.deviations)

    def mapping(self, coding: Coding) -> Array:
        """From the features to the weight, the score and the equations, under this ``coding``."""
        count = len(self.deviations) + (coding.layout.table.shape[0] if coding.layout else 0)
        # The score counts as the weight of a sum, and each other feature as a stored column.
        columns = coding.sums(
            sparse.eye_array(count + 1, count, k=-1, format="csr"), np.eye(1, count + 1)[0]
        )
        columns[1 : 1 + len(self.deviations)] *= self.deviations[:, None]
        mapping = np.pad(self.score_unit * columns, ((1, 0), (_BY_ROW, 0)))
        mapping[0, 0], mapping[1, 1] = 1.0, self.score_unit
        return np.insert(mapping, 1, mapping[:, 1], axis=1)  # the first equation is the score

    def cells_per_row(self, X: Matrix) -> float:
        entries = X.cells_per_row - X.dense.shape[1] if self.candidate.whitening is None else 0
        return self.dense_count + 2 * entries

    def sums(self, rows: Rows, groupings: Sequence[Grouping]) -> list[Matrix]:
        X, e = self.candidate.predictors(rows), self.candidate.residuals(rows)
        weighted = rows.w * self.candidate.loss.scores(e) / self.score_unit
        columns, results = (X.dense, X.shift, 1 / self.deviations), []
        for grouping in groupings:
            sums = np.zeros((len(grouping.keys), self.dense_count))
            _add_features(grouping.codes, *columns, rows.w, weighted, sums=sums)
            entries = None if X.entries is None else grouping.sums(X.entries, weighted)
            results.append(Matrix(sums, entries))
        return results


@compiled
def _add_features(
    codes: Array, X: Array, shift: Array, units: Array, w: Array, weighted: Array, sums: Array
) -> None:
    for i in range(len(w)):
        row = sums[codes[i]]
        row[0] += w[i]
        row[1] += weighted[i]
        for j in range(len(shift)):
            row[_BY_ROW + j] += weighted[i] * (X[i, j] - shift[j]) * units[j]
