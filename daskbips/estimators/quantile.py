"""Quantile regression on all of the data, with the inputs and reports of the other regressors."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, Self

from ..core.losses.check import CheckLoss
from ..fitting.arguments import as_seed, check_cov_type
from ..fitting.plan import Plan
from ..fitting.preparing.preparation import Reading
from ..fitting.rounds.schedule import Schedule
from ..objectives.quantiles.method import QuantileMethod
from ..passes.score import Pinballs
from ..results.fit import Fit
from .model import ModelWithErrors


class QuantileRegressor(ModelWithErrors):
    """Quantile regression, for a tail or the median, with standard errors, in two reads as a rule.

    Minimises ``Σ w e (quantile - 1(e < 0))``, so that about this share of the responses lies
    under the prediction. The arguments and attributes that are not listed here are as in
    `RankRegressor`. It does not absorb effects.

    Parameters
    ----------
    formula : str, optional
    quantile : float, default=0.5
        Above 0 and below 1: 0.9 is the 90th percentile.
    bandwidth : "auto" or float, default="auto"
        Each response is spread evenly over this width, in its own units. "auto" is the step to
        which the response is rounded, such as one whole minute; more if it heaps on some values;
        and 0 if it is continuous. 0 is classical quantile regression, whose standard errors mean
        little on a rounded response.
    cov_type : {"robust", "iid", "CRV1"}, default="robust"
        "robust" allows for unequal noise, and for ``clusters``. "iid" assumes that the errors are
        independent of the predictors. "CRV1" is the plain clustered sandwich.
    subsample_size : int, optional
        The expected number of rows in the first fit. More make the band of rows that the second
        read returns narrower. The coefficients do not depend on it.
    max_rounds, tol, bounded_influence, weight_kind, missing, unknown, progress, random_state
        As in `RankRegressor`, but ``tol`` cannot be None.

    Attributes
    ----------
    bandwidth_ : float
    scale_ : float
        The residuals' IQR / 1.349, as a rule.
    r_squared_ : float
        The share of the loss that the slopes remove, which is `score` on the fitted rows.

    Examples
    --------
    >>> from daskbips import QuantileRegressor, datasets
    >>> X, y = datasets.make_example1(100_000)
    >>> model = QuantileRegressor(quantile=0.9).fit(X, y)
    >>> float((y <= model.predict(X)).mean().compute().round(3)), model.n_passes_
    (0.9, 2)
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        quantile: float = 0.5,
        bandwidth: float | Literal["auto"] = "auto",
        cov_type: str = "robust",
        subsample_size: int | None = None,
        max_rounds: int = 16,
        tol: float = 0.01,
        bounded_influence: bool = False,
        weight_kind: str = "sampling",
        missing: str = "raise",
        unknown: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.quantile = quantile
        self.bandwidth = bandwidth
        self.cov_type = cov_type
        self.subsample_size = subsample_size
        self.max_rounds = max_rounds
        self.tol = tol
        self.bounded_influence = bounded_influence
        self.weight_kind = weight_kind
        self.missing = missing
        self.unknown = unknown
        self.progress = progress
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, clusters: Any = None
    ) -> Self:
        """Fit the model. The arguments are those of `RankRegressor.fit`."""
        return self._fit_data(X, y, sample_weight, clusters)

    def _full_plan(self, clusters: Any) -> tuple[Plan[Fit], Schedule]:
        check_cov_type(self.cov_type, clusters)
        schedule = Schedule(self.max_rounds, self.tol)
        method = QuantileMethod(self.quantile, self.bandwidth, self.cov_type, schedule)
        reading = Reading(
            self.formula, self.missing, self.bounded_influence, weight_kind=self.weight_kind
        )
        return method.plan(reading, self.subsample_size, as_seed(self.random_state)), schedule

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the pinball D², from one pass over the data.

        That is the share of the check loss that the predictions remove, beside the best constant:
        1 is perfect, and 0 no better than the response's own quantile. The arguments are those of
        ``fit``. With ``unknown="nan"``, rows with a level that ``fit`` did not see are left out.
        """
        quantile = self._result().quantile
        assert quantile is not None
        return self._score(partial(Pinballs.of, CheckLoss(quantile, 0.0)), X, y, sample_weight)
