"""A covariance matrix as the minimiser of a pairwise loss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.algebra.matrix import Matrix
from ..core.algebra.products import mapped_squares, scaled_squares
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.preparing.preparation import Prepared
from ..passes.draw import Subsample
from ..running.requests import Steps
from ._base import PairwiseBase


class BIPSCovariance(PairwiseBase):
    """The covariance matrix of the columns, from an optimal Poisson subsample.

    Minimises the mean of ``‖(x_i - x_j)(x_i - x_j)ᵀ / 2 - S‖²`` over pairs, which has a closed
    form. On all of the rows that is the usual unbiased estimate. It is the paper's first example
    of BIPS, and not a shortcut: one pass of ``dask.array.cov`` is exact.

    The arguments are those of `PairwiseEstimator`; "L" and "A" are the same here.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_features, n_features)
    standard_errors_ : ndarray of shape (n_features, n_features)
        One for each entry. They count the noise of the draw.
    n_samples_, n_passes_, subsample_
        As in `~daskbips.RankRegressor`.
    """

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the covariance of the columns of ``X``. ``y`` is ignored."""
        plan = self._plan(self._steps, "none", full_rank=False)
        self.subsample_, self.covariance_, self.standard_errors_ = self._run(
            plan, X, None, sample_weight
        )
        return self

    def _steps(self, data: Prepared) -> Steps[tuple[Subsample, Array, Array]]:
        survey = data.survey
        score = _DeviationScore.of(survey.mean, survey.covariance) if data.needs_score else None
        drawn = yield from self._draw(data, score)
        rows = drawn.rows.normalised()
        z = rows.array - survey.mean
        z -= rows.w @ z
        units = np.sqrt(rows.w @ z**2) + (z == 0).all(axis=0)  # fourth powers would overflow
        z, v = z / units, rows.w**2
        estimate = Matrix(z).gram(rows.w) / (1 - v.sum())
        variances = Matrix(z**2).gram(v) - 2 * estimate * Matrix(z).gram(v) + estimate**2 * v.sum()
        products = np.outer(units, units)
        return drawn, estimate * products, np.sqrt(np.maximum(variances, 0)) * products


@dataclass(frozen=True)
class _DeviationScore:
    """``w ‖z zᵀ - S‖``, the norm of a row's mean gradient, in units of the largest variance."""

    centre: Array
    unit: float
    root: Array

    @staticmethod
    def of(centre: Array, covariance: Array) -> _DeviationScore:
        variance = np.diag(covariance).max() or 1.0
        values, vectors = np.linalg.eigh(covariance / variance)
        return _DeviationScore(centre, np.sqrt(variance), vectors * np.sqrt(np.maximum(values, 0)))

    def __call__(self, rows: Rows) -> Array:
        lengths = scaled_squares(rows.array, self.centre, np.full(len(self.centre), 1 / self.unit))
        along = mapped_squares(rows.array, self.centre, self.root / self.unit)
        squares = lengths**2 - 2 * along + np.sum((self.root.T @ self.root) ** 2)
        return rows.w * np.sqrt(np.maximum(squares, 0))
