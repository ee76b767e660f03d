"""A model of the data's loss near the coefficients of a round, from its pass and the subsample.

The pass gives the gradient and the Hessian there, and the subsample supplies the rest of the Taylor
series. Its rows are ranked among the data's residuals, not among their own. So a row that is drawn
for certain, such as one of huge leverage, counts as it does in the data however far it moves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..algebra.rows import Rows
from ..distributions.distribution import SortedResiduals
from ..distributions.kernels import Kernel
from ..distributions.sketch import Sketch
from ..ranks.bandwidths import Bandwidths
from ..ranks.binned_loss import BinnedLoss
from ..solvers.surrogate import Surrogate
from ..types import Array
from .sketch_moments import SketchMoments


@dataclass(frozen=True)
class TaylorModel:
    """It equals the data's loss to second order at ``anchor``, with Hessian ``curvature``.

    ``missing`` is the part of that Hessian that the rows of ``subsample`` do not supply.
    """

    anchor: Array
    curvature: Array
    subsample: BinnedLoss
    missing: Array
    nodes: SortedResiduals

    @staticmethod
    def of(
        measured: SketchMoments,
        nodes: SortedResiduals,
        rows: Rows,
        anchor: Array,
        bandwidths: Bandwidths,
    ) -> TaylorModel:
        """``rows`` are the subsample's, in working coordinates."""
        grid, total = measured.control.grid, measured.sketch.w.sum()
        rows = rows.reweighted(measured.control.rows.w / total)
        own = Sketch.of(rows.X, rows.y, rows.w, 0.0, anchor, grid)[1]
        others = Sketch.merge([measured.sketch.weights_times(1 / total), own.weights_times(-1.0)])
        loss = BinnedLoss(rows, bandwidths.working, grid, others)
        hessian, gap = measured.hessian_and_gap(anchor, bandwidths)
        cross, coding = 2 * loss.cross_curvature(own), measured.control.rows.X.coding
        # Rows that are stored whitened have had the transform already.
        whitened = rows.X.coding.transform is None
        missing = coding.transformed(gap) + cross if whitened else coding.transformed(gap + cross)
        return TaylorModel(anchor, hessian, loss, missing, nodes)

    def at(self, kernel: Kernel) -> Surrogate:
        """The loss under a kernel close to the round's."""
        loss = replace(self.subsample, kernel=kernel)
        shift = loss.gradient(self.anchor) - self.nodes.gradient(kernel)
        return Surrogate(loss, shift, self.anchor, self.missing)
