"""Surrogate rounds whose curvature comes from the first block."""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.distributions.kernels import Kernel
from ..core.reliability import warn
from ..core.solvers.newton import unpenalised
from ..core.solvers.surrogate import Surrogate
from ..core.types import Array
from ..fitting.arguments import check_count
from ..fitting.preparing.data_checks import check_spans
from ..fitting.preparing.preparation import Prepared
from ..passes.gather import first_block
from ..passes.totals import total
from ..running.requests import Steps
from ._distributed import DistributedBaseline
from ._local import LocalModel


class CSL(DistributedBaseline):
    """The communication-efficient surrogate likelihood (Jordan, Lee and Yang, 2019).

    The first block is brought to the coordinator and fitted. Each round then minimises that
    block's loss, tilted so that its gradient is the mean of all blocks'. It warns when the rounds
    diverge, as they do if the first block is unlike the rest.

    Parameters
    ----------
    max_rounds : int, default=5
        The number of rounds.
    formula, loss, bandwidth, kernel, missing, progress
        As in `SimpleAveraging`. An automatic bandwidth is the first block's.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        max_rounds: int = 5,
        loss: str = "rank",
        bandwidth: float | Literal["auto"] = "auto",
        kernel: str = "epanechnikov",
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        super().__init__(
            formula,
            loss=loss,
            bandwidth=bandwidth,
            kernel=kernel,
            missing=missing,
            progress=progress,
        )
        self.max_rounds = max_rounds

    def _local_model(self) -> LocalModel:
        check_count(self.max_rounds, "max_rounds", 1)
        return super()._local_model()

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Steps[Array]:
        master = basis.to_working((yield from first_block(data.blocks)))
        check_spans(master, "the first block")
        start = model.fit(master)
        theta, kernel, steps = start.theta, start.kernel, []
        loss, damping = model.loss(master, kernel), 1e-6 / kernel.bandwidth * np.eye(len(theta))
        for number in range(1, self.max_rounds + 1):
            per_block = partial(_weighted_gradient, model, basis, kernel, theta)
            gradient = yield from total(f"round-{number}", data.blocks, per_block, True)
            shift = loss.gradient(theta) - gradient / data.survey.count
            surrogate = Surrogate(loss, shift, theta, damping)
            new = unpenalised(surrogate, theta, 1e-8 * kernel.bandwidth, kernel.bandwidth).coef
            steps.append(np.linalg.norm(new - theta))
            theta = new
        if steps[-1] > max(steps[0], 1e-6 * np.linalg.norm(theta)):
            message = "CSL is diverging: the first block is unlike the rest. Shuffle the rows."
            warn(message, ConvergenceWarning)
        return theta


def _weighted_gradient(
    model: LocalModel, basis: Basis, kernel: Kernel, theta: Array, rows: Rows
) -> Array:
    return rows.w.sum() * model.loss(basis.to_working(rows), kernel).gradient(theta)
