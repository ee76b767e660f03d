"""What the baselines that treat each block as one machine share."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, Self

import numpy as np

from ..core.algebra.basis import Basis
from ..core.types import Array
from ..fitting.arguments import check_choice
from ..fitting.plan import Plan
from ..fitting.preparing.drawing import Drawing
from ..fitting.preparing.preparation import Prepared
from ..objectives.ranks.settings import RankSettings
from ..running.requests import Steps
from ._base import Baseline, in_user_coordinates
from ._local import LocalModel, Rank, Squared


class DistributedBaseline(Baseline):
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
        plan = Plan(self._reading, Drawing(), partial(self._steps, self._local_model()))
        self.intercept_, self.coef_ = self._run(plan, X, y, sample_weight)
        return self

    def _local_model(self) -> LocalModel:
        check_choice(self.loss, "loss", ("rank", "squared"))
        ranks = RankSettings(self.kernel, self.bandwidth)
        return Rank(ranks.kernel, ranks.bandwidth) if self.loss == "rank" else Squared()

    def _steps(self, model: LocalModel, data: Prepared) -> Steps[tuple[float, Array]]:
        basis = data.basis()
        theta = yield from self._combine(data, basis, model)
        if isinstance(model, Rank):
            theta = np.append((yield from model.median_residual(data, basis, theta)), theta)
        return in_user_coordinates(basis, theta)

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Steps[Array]:
        raise NotImplementedError
