"""What the baselines that treat each block as one machine share."""

from __future__ import annotations

from typing import Any, Literal, Self

from ..core.algebra.basis import Basis
from ..core.types import Array
from ..fitting.parameters import check_choice
from ..fitting.preparation import Prepared, prepared
from ._base import Baseline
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
        check_choice(self.loss, "loss", ("rank", "squared"))
        model = Rank(self.kernel, self.bandwidth) if self.loss == "rank" else Squared()
        with prepared(self, X, y, sample_weight) as data:
            basis = data.basis()
            theta = self._combine(data, basis, model)
            self._finish(data, basis, model.coefficients(data, basis, theta))
        return self

    def _combine(self, data: Prepared, basis: Basis, model: LocalModel) -> Array:
        raise NotImplementedError
