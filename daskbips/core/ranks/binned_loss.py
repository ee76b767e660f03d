"""The rank loss of many rows in memory, by way of their sketch."""

from dataclasses import dataclass

import numpy as np

from ..algebra.rows import Rows
from ..distributions.kernels import Kernel
from ..distributions.sketch import Grid, Sketch, interpolate
from ..types import Array, Loss
from .partners import Partners
from .rank_loss import RankLoss

_FEW_ROWS = 5000  # a sketch fills about half as many nodes


@dataclass(frozen=True)
class BinnedLoss:
    """`RankLoss` to within the sketch's error, with no sort and with pair sums on nodes only.

    The rows are paired with each other, and with any ``background``: weights at nodes that do not
    move. All of the weights together sum to one.
    """

    rows: Rows
    kernel: Kernel
    grid: Grid
    background: Sketch | None = None

    def gradient(self, coef: Array) -> Array:
        rows, grid = self.rows, self.grid
        position, sketch = grid.histogram(rows.y - rows.X @ coef, rows.w)
        partners = self._with_background(sketch)
        scores = interpolate(
            partners.table(grid, partners.points(grid).scores(self.kernel)), position
        )
        scores *= rows.w
        return -2 * (scores @ rows.X)

    def hessian(self, coef: Array) -> Array:
        rows, grid = self.rows, self.grid
        position, sketch = Sketch.of(rows.X, rows.y, rows.w, 0.0, coef, grid)
        partners = self._with_background(sketch)
        densities = partners.table(grid, partners.points(grid).densities(self.kernel))
        own = rows.X.untransformed().gram(rows.w * np.maximum(interpolate(densities, position), 0))
        return rows.X.coding.transformed(2 * (own - self.cross_curvature(sketch)))

    def cross_curvature(self, sketch: Sketch) -> Array:
        """That of the rows' own ``sketch``, before their transform."""
        nodes = sketch.residuals(self.grid, self.rows.X.coding).untransformed()
        return sketch.w.sum() ** 2 * Partners.of(nodes, self.kernel).cross_curvature(self.kernel)

    def _with_background(self, sketch: Sketch) -> Sketch:
        if self.background is None:
            return sketch
        return Sketch.merge([sketch.weights_times(1.0), self.background])


def quickest_loss(rows: Rows, kernel: Kernel, grid: Grid) -> Loss:
    """The binned loss where the rows are many and the grid resolves the kernel well."""
    binned = len(rows) > _FEW_ROWS and kernel.bandwidth >= grid.scale / 8
    return BinnedLoss(rows, kernel, grid) if binned else RankLoss(rows, kernel)
