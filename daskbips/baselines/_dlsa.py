"""Averaging the blocks' own fits by their precisions."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.types import Array
from ..fitting.preparing.preparation import Prepared
from ..passes.totals import total
from ..running.requests import Steps
from ._distributed import DistributedBaseline
from ._local import LocalModel


class DLSA(DistributedBaseline):
    """The distributed least-squares approximation (Zhu, Li and Wang, 2021).

    It is the mean of the blocks' own fits, each weighted by the inverse of its estimated
    covariance. The arguments are those of `SimpleAveraging`.
    """

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Steps[Array]:
        per_block = partial(_informed_fit, model, basis)
        sums = yield from total("local-fits", data.blocks, per_block, True)
        if np.linalg.matrix_rank(sums[:, :-1], hermitian=True, rtol=1e-10) < len(sums):
            raise ValueError(
                "A predictor is constant within every block, so no block's fit informs its "
                "coefficient. Shuffle the rows, or use RankRegressor."
            )
        return np.linalg.solve(sums[:, :-1], sums[:, -1])


def _informed_fit(model: LocalModel, basis: Basis, rows: Rows) -> Array:
    """The block's information matrix, with its product with the block's fit as a last column."""
    if len(rows) <= rows.X.shape[1] + 2:
        raise ValueError(
            f"A block has only {len(rows)} rows, too few to estimate the covariance of its own "
            "fit. Make the blocks larger."
        )
    fit = model.fit(basis.to_working(rows))
    return rows.w.sum() * np.column_stack([fit.information, fit.information @ fit.theta])
