"""The rank loss of many rows in memory, by way of their sketch."""

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..types import Array, Loss
from .kernels import Kernel
from .partners import Partners
from .rank_loss import RankLoss
from .sketch import Grid, Sketch, interpolate

_FEW_ROWS = 5000  # a sketch fills about half as many nodes


@dataclass(frozen=True)
class BinnedLoss:
    """`RankLoss` to within the sketch's error, with no sort and with pair sums on nodes only."""

    rows: Rows
    kernel: Kernel
    grid: Grid

    def gradient(self, coef: Array) -> Array:
        rows, grid = self.rows, self.grid
        position, sketch = grid.histogram(rows.y - rows.X @ coef, rows.w)
        scores = sketch.table(grid, sketch.points(grid).scores(self.kernel))
        return -2 * ((rows.w * interpolate(scores, position)) @ rows.X)

    def hessian(self, coef: Array) -> Array:
        rows, grid, kernel = self.rows, self.grid, self.kernel
        position, sketch = Sketch.of(rows.X, rows.y, rows.w, 0.0, coef, grid)
        X = rows.X.untransformed()
        nodes = sketch.residuals(grid, X.coding)
        densities = sketch.table(grid, np.maximum(nodes.points.densities(kernel), 0))
        own = X.gram(rows.w * np.maximum(interpolate(densities, position), 0))
        cross = Partners.of(nodes, kernel).cross_curvature(kernel)
        return rows.X.coding.transformed(2 * (own - cross))


def quickest_loss(rows: Rows, kernel: Kernel, grid: Grid) -> Loss:
    """The binned loss where the rows are many and the grid resolves the kernel well."""
    binned = len(rows) > _FEW_ROWS and kernel.bandwidth >= grid.scale / 8
    return BinnedLoss(rows, kernel, grid) if binned else RankLoss(rows, kernel)
