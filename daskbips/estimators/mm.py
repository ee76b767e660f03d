"""The MM estimator on all of the data, with the inputs and reports of the other regressors."""

from __future__ import annotations

from typing import Any, Literal, Self

from ..fitting.arguments import as_seed, check_cov_type
from ..fitting.plan import Plan
from ..fitting.preparing.preparation import Reading
from ..fitting.rounds.schedule import Schedule
from ..objectives.mm.method import MMMethod
from ..results.fit import Fit
from .model import ModelWithErrors


class MMRegressor(ModelWithErrors):
    """The fit to the clean majority of the rows, with standard errors, in three reads as a rule.

    Yohai's MM estimator, as in R's ``lmrob``. It finds the fit whose residuals have the least
    robust scale, and from there minimises Tukey's bisquare loss. Rows beyond a cutoff get no weight
    at all, whether their responses or their predictors are wild, and may be nearly half of the
    data. The arguments and attributes that are not listed here are as in `RankRegressor`. It does
    not absorb effects.

    Parameters
    ----------
    formula : str, optional
    efficiency : float, default=0.95
        The share of least squares' precision that the fit has on normal errors, from 0.5 to 0.999.
        Less, such as 0.85, brings the cutoff nearer, and so resists moderate outliers better.
    cov_type : {"robust", "iid", "CRV1"}, default="robust"
        "robust" allows for unequal and skewed noise, and for ``clusters``. "iid" assumes that the
        errors are independent of the predictors. "CRV1" is the plain clustered sandwich.
    subsample_size : int, optional
        The expected number of rows in which the start is sought, by default as in `RankRegressor`.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the subsample and the search in it.
    max_rounds, tol, bounded_influence, weight_kind, missing, unknown, progress
        As in `RankRegressor`, but ``tol`` cannot be None.

    Attributes
    ----------
    scale_ : float
        The least robust scale of the residuals. On normal errors it is their standard deviation,
        and outliers raise it: by about a third if they are a fifth of the rows.
    cutoff_ : float
        A row gets no weight if its residual is at least this large, of either sign.
    rejected_share_ : float
        The share of the rows, or of their ``sample_weight``, that gets no weight.
    r_squared_ : float
        The R² of the rows that count, as ``lmrob`` gives it.

    Examples
    --------
    >>> from daskbips import MMRegressor, datasets
    >>> X, y = (part.compute() for part in datasets.make_example1(100_000))
    >>> X[:30_000] += 20
    >>> model = MMRegressor().fit(X, y)
    >>> model.coef_.round(1), round(model.rejected_share_, 2)
    (array([0.9, 0.9, 0.9, 0.9, 0.9, 0.9]), 0.3)
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        efficiency: float = 0.95,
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
        self.efficiency = efficiency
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
        method = MMMethod(self.efficiency, self.cov_type, schedule)
        reading = Reading(
            self.formula, self.missing, self.bounded_influence, weight_kind=self.weight_kind
        )
        return method.plan(reading, self.subsample_size, as_seed(self.random_state)), schedule
