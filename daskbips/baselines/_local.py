"""The two losses that a distributed baseline can fit on one block, in working coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.algebra.basis import Basis
from ..core.algebra.matrix import Matrix
from ..core.algebra.rows import Rows
from ..core.ranks.bandwidths import Smoothing
from ..core.ranks.kernels import Kernel
from ..core.ranks.rank_loss import RankLoss, predictor_covariance, residual_distribution
from ..core.ranks.residuals import Distribution
from ..core.ranks.sketch import Binning, Grid
from ..core.solvers.rank_fit import fit_rows
from ..core.types import Array, Loss
from ..fitting.preparation import Prepared
from ..passes.sketch import sketch_pass
from ._base import least_squares, with_intercept


@dataclass(frozen=True)
class LocalFit:
    """A block's minimiser, its inverse covariance for one row, and the kernel that it used."""

    theta: Array
    information: Array
    kernel: Kernel


class LocalModel(Protocol):
    def fit(self, rows: Rows) -> LocalFit: ...

    def loss(self, rows: Rows, kernel: Kernel) -> Loss: ...

    def coefficients(self, data: Prepared, basis: Basis, theta: Array) -> Array:
        """The intercept and the slopes."""


class Squared:
    """Least squares. Its parameters include the intercept."""

    def fit(self, rows: Rows) -> LocalFit:
        theta, design = least_squares(rows), with_intercept(rows)
        variance = max(
            rows.w @ (rows.y - design @ theta) ** 2, 1e-30 * (rows.w @ rows.y**2), 1e-200
        )
        return LocalFit(theta, Matrix(design).gram(rows.w) / variance, Kernel("epanechnikov", 1.0))

    def loss(self, rows: Rows, kernel: Kernel) -> Loss:
        return _SquaredLoss(Rows(Matrix(with_intercept(rows)), rows.y, rows.w))

    def coefficients(self, data: Prepared, basis: Basis, theta: Array) -> Array:
        return theta


@dataclass(frozen=True)
class _SquaredLoss:
    rows: Rows

    def gradient(self, coef: Array) -> Array:
        return (self.rows.w * (self.rows.X @ coef - self.rows.y)) @ self.rows.X

    def hessian(self, coef: Array) -> Array:
        return self.rows.X.gram(self.rows.w)


@dataclass(frozen=True)
class Rank:
    """Convoluted rank regression. Its intercept, the median residual, takes one more pass."""

    kernel: str
    bandwidth: float | str

    def fit(self, rows: Rows) -> LocalFit:
        fit = fit_rows(rows, self._smoothing(rows), precision=1e-6)
        points, bandwidths = residual_distribution(rows, fit.coef), fit.bandwidths
        density = points.mean_density(bandwidths.curvature, rows.effective_size)
        variance = max(points.w @ points.scores(bandwidths.working) ** 2, 1e-12)
        spread = predictor_covariance(rows)
        return LocalFit(fit.coef, density**2 / variance * spread, bandwidths.working)

    def loss(self, rows: Rows, kernel: Kernel) -> Loss:
        return RankLoss(rows, kernel)

    def coefficients(self, data: Prepared, basis: Basis, theta: Array) -> Array:
        pilot = basis.to_working(data.survey.pilot)
        points = residual_distribution(pilot, theta)
        grid = Grid.covering(points, self._smoothing(pilot).scale(points) / 16)
        sketch = sketch_pass(data.passes, "intercept", data.blocks, Binning.at(basis, theta, grid))
        return np.append(sketch.points(grid).median(), theta)

    def _smoothing(self, rows: Rows) -> Smoothing:
        return Smoothing.for_response(self.kernel, self.bandwidth, Distribution.of(rows.y, rows.w))
