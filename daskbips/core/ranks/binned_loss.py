"""The rank loss of many rows in memory, by way of their sketch."""

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..types import Array, Loss
from .kernels import Kernel
from .rank_loss import RankLoss, gram
from .sketch import Binning, Grid, Sketch

_FEW_ROWS = 5000  # a sketch fills about half as many nodes


@dataclass(frozen=True)
class BinnedLoss:
    """`RankLoss` to within the sketch's error, with no sort and with pair sums on nodes only."""

    rows: Rows
    kernel: Kernel
    grid: Grid

    def gradient(self, coef: Array) -> Array:
        return self._sketch(coef)[1].residuals(self.grid).gradient(self.kernel)

    def hessian(self, coef: Array) -> Array:
        position, sketch = self._sketch(coef)
        residuals = sketch.residuals(self.grid)
        table = np.zeros(sketch.numbers[-1] + 2)
        table[sketch.numbers[sketch.order(self.grid)]] = residuals.points.densities(self.kernel)
        node = position.astype(np.int64)
        densities = table[node] + (position - node) * (table[node + 1] - table[node])
        own = gram(self.rows.X, self.rows.w * np.maximum(densities, 0))
        return 2 * (own - residuals.cross_curvature(self.kernel))

    def _sketch(self, coef: Array) -> tuple[Array, Sketch]:
        return Binning(np.zeros(len(coef)), 0.0, coef, self.grid).place(self.rows)


def quickest_loss(rows: Rows, kernel: Kernel, grid: Grid) -> Loss:
    """The binned loss where the rows are many and the grid resolves the kernel well."""
    binned = len(rows) > _FEW_ROWS and kernel.bandwidth >= grid.scale / 8
    return BinnedLoss(rows, kernel, grid) if binned else RankLoss(rows, kernel)
