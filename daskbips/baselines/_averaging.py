"""One-shot averaging of the blocks' own fits."""

from __future__ import annotations

from functools import partial

from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.preparing.data_checks import check_spans
from ..fitting.preparing.preparation import Prepared
from ..passes.totals import total
from ..running.requests import Steps
from ._distributed import DistributedBaseline
from ._local import LocalModel


class SimpleAveraging(DistributedBaseline):
    """The mean of the blocks' own fits, weighted by their sizes.

    Parameters
    ----------
    loss : {"rank", "squared"}, default="rank"
        What each block minimises: the loss of `~daskbips.RankRegressor`, or least squares.
    formula, bandwidth, kernel, missing, progress
        As in `~daskbips.RankRegressor`. An automatic bandwidth is each block's own.
    """

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Steps[Array]:
        per_block = partial(_weighted_fit, model, basis)
        return (yield from total("local-fits", data.blocks, per_block, True)) / data.survey.count


def _weighted_fit(model: LocalModel, basis: Basis, rows: Rows) -> Array:
    working = basis.to_working(rows)
    check_spans(working, "a block")
    return rows.w.sum() * model.fit(working).theta
