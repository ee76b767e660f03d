"""Distributed estimators that treat each block as one machine."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.ranks.kernels import Kernel
from ..core.solvers.rank_fit import unpenalised
from ..core.solvers.surrogate import Surrogate
from ..core.types import Array
from ..estimators.data_checks import check_spans
from ..estimators.parameters import check_choice
from ..estimators.preparation import Prepared, prepared
from ..passes.gather import first_block
from ..passes.totals import total
from ._base import Baseline
from ._local import LocalModel, Rank, Squared


class _Distributed(Baseline):
    def __init__(
        self,
        formula: str | None = None,
        *,
        loss: str = "rank",
        bandwidth: float | Literal["auto"] = "auto",
        kernel: str = "epanechnikov",
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
    ) -> None:
        self.formula = formula
        self.loss = loss
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.missing = missing
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. The arguments are those of `daskbips.RankRegressor.fit`."""
        check_choice(self.loss, "loss", ("rank", "squared"))
        model = Rank(self.kernel, self.bandwidth) if self.loss == "rank" else Squared()
        with prepared(self, X, y, sample_weight) as data:
            basis = data.basis()
            theta = self._combine(data, basis, model)
            self._finish(data, basis, model.coefficients(data, basis, theta))
        return self

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Array:
        raise NotImplementedError


class SimpleAveraging(_Distributed):
    """The mean of the blocks' own fits, weighted by their sizes.

    Parameters
    ----------
    loss : {"rank", "squared"}, default="rank"
        What each block minimises: the loss of `~daskbips.RankRegressor`, or least squares.
    formula, bandwidth, kernel, missing, progress
        As in `~daskbips.RankRegressor`. An automatic bandwidth is each block's own.
    """

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Array:
        per_block = partial(_weighted_fit, model, basis)
        return total(data.passes, "local-fits", data.blocks, per_block, True) / data.survey.count


class DLSA(_Distributed):
    """The distributed least-squares approximation (Zhu, Li and Wang, 2021).

    It is the mean of the blocks' own fits, each weighted by the inverse of its estimated
    covariance. The arguments are those of `SimpleAveraging`.
    """

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Array:
        per_block = partial(_informed_fit, model, basis)
        sums = total(data.passes, "local-fits", data.blocks, per_block, True)
        if np.linalg.matrix_rank(sums[:, :-1], hermitian=True, rtol=1e-10) < len(sums):
            raise ValueError(
                "A predictor is constant within every block, so no block's fit informs its "
                "coefficient. Shuffle the rows, or use RankRegressor."
            )
        return np.linalg.solve(sums[:, :-1], sums[:, -1])


class CSL(_Distributed):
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

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Array:
        master = basis.to_working(first_block(data.passes, data.blocks))
        check_spans(master, "the first block")
        start = model.fit(master)
        theta, kernel, steps = start.theta, start.kernel, []
        loss, slack = model.loss(master, kernel), 1e-6 / kernel.bandwidth * np.eye(len(theta))
        for number in range(1, self.max_rounds + 1):
            per_block = partial(_weighted_gradient, model, basis, kernel, theta)
            gradient = total(data.passes, f"round-{number}", data.blocks, per_block, True)
            shift = loss.gradient(theta) - gradient / data.survey.count
            surrogate = Surrogate(loss, shift, theta, slack)
            new = unpenalised(surrogate, theta, 1e-8 * kernel.bandwidth, kernel.bandwidth).coef
            steps.append(np.linalg.norm(new - theta))
            theta = new
        if steps[-1] > max(steps[0], 1e-6 * np.linalg.norm(theta)):
            message = "CSL is diverging: the first block is unlike the rest. Shuffle the rows."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return theta


def _weighted_fit(model: LocalModel, basis: Basis, rows: Rows) -> Array:
    working = basis.to_working(rows)
    check_spans(working, "a block")
    return rows.w.sum() * model.fit(working).theta


def _informed_fit(model: LocalModel, basis: Basis, rows: Rows) -> Array:
    """The block's information matrix, with its product with the block's fit as a last column."""
    if len(rows) <= rows.X.shape[1] + 2:
        raise ValueError(
            f"A block has only {len(rows)} rows, too few to estimate the covariance of its own "
            "fit. Make the blocks larger."
        )
    fit = model.fit(basis.to_working(rows))
    return rows.w.sum() * np.column_stack([fit.information, fit.information @ fit.theta])


def _weighted_gradient(
    model: LocalModel, basis: Basis, kernel: Kernel, theta: Array, rows: Rows
) -> Array:
    return rows.w.sum() * model.loss(basis.to_working(rows), kernel).gradient(theta)
