"""The two losses that a distributed baseline can fit on one block, in working coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..core.algebra.basis import Basis
from ..core.algebra.matrix import Matrix
from ..core.algebra.rows import Rows, predictor_covariance
from ..core.distributions.distribution import Distribution, residual_distribution
from ..core.distributions.kernels import Kernel
from ..core.distributions.sketch import Binning, Grid
from ..core.losses.row_loss import MeanLoss
from ..core.losses.squares import SquaredLoss
from ..core.ranks.bandwidths import Smoothing
from ..core.ranks.rank_loss import RankLoss
from ..core.ranks.solving import fit_rows
from ..core.types import Array, Loss
from ..fitting.preparing.preparation import Prepared
from ..passes.sketch import sketch_pass
from ..running.requests import Steps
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


class Squared:
    """Least squares. Its parameters include the intercept."""

    def fit(self, rows: Rows) -> LocalFit:
        theta, design = least_squares(rows), with_intercept(rows)
        variance = max(
            rows.w @ (rows.y - design @ theta) ** 2, 1e-30 * (rows.w @ rows.y**2), 1e-200
        )
        return LocalFit(theta, Matrix(design).gram(rows.w) / variance, Kernel("epanechnikov", 1.0))

    def loss(self, rows: Rows, kernel: Kernel) -> Loss:
        return MeanLoss(SquaredLoss(), rows)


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

    def median_residual(self, data: Prepared, basis: Basis, theta: Array) -> Steps[float]:
        pilot = basis.to_working(data.survey.pilot)
        points = residual_distribution(pilot, theta)
        grid = Grid.covering(points, self._smoothing(pilot).scale(points) / 16)
        sketch = yield from sketch_pass("intercept", data.blocks, Binning.at(basis, theta, grid))
        return sketch.points(grid).median()

    def _smoothing(self, rows: Rows) -> Smoothing:
        return Smoothing.for_response(self.kernel, self.bandwidth, Distribution.of(rows.y, rows.w))
