"""Least squares on all of the data, with the inputs and reports of the other regressors."""

from __future__ import annotations

from typing import Any, Literal, Self

from ..core.losses.squares import SquaredLoss
from ..fitting.arguments import as_seed, check_cov_type
from ..fitting.plan import Plan
from ..fitting.preparing.preparation import Reading
from ..fitting.rounds.schedule import Schedule
from ..objectives.single_rows.full_data import RowMethod
from ..results.fit import Fit
from .model import ModelWithErrors

# The first round only checks the survey's solution, and measures its errors.
_SCHEDULE = Schedule(tol=1e-7)


class LeastSquaresRegressor(ModelWithErrors):
    """Least squares, for the mean and for totals, with standard errors, in two reads as a rule.

    Minimises ``Σ w e²``. Outliers and heavy tails move it, which they do not `RankRegressor`.
    The arguments and attributes that are not listed here are as they are there.

    Parameters
    ----------
    formula : str, optional
    cov_type : {"robust", "iid", "CRV1"}, default="robust"
        "robust" is HC2, or with ``clusters`` CR2. "iid" is the classical covariance,
        ``σ² (XᵀWX)⁻¹``, which takes a row's variance to be ``σ²`` over its weight. "CRV1" needs
        ``clusters``, and gives the errors of fixest and Stata for the same dummies.
    subsample_size : int, optional
        The expected number of rows kept for plots, notes and leverages: by default 100 a term and
        at least 20,000. The coefficients do not depend on it.
    weight_kind, missing, unknown, progress, random_state
        As in `RankRegressor`.

    Attributes
    ----------
    scale_ : float
        The residual standard error, for weights that are scaled to a mean of one.
    r_squared_ : float
        The ordinary R².

    Examples
    --------
    >>> from daskbips import LeastSquaresRegressor, datasets
    >>> X, y = datasets.make_example1(100_000)
    >>> model = LeastSquaresRegressor().fit(X, y)
    >>> model.coef_.round(1), model.n_passes_
    (array([0.9, 0.9, 0.9, 0.9, 0.9, 0.9]), 2)
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        cov_type: str = "robust",
        subsample_size: int | None = None,
        weight_kind: str = "sampling",
        missing: str = "raise",
        unknown: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.cov_type = cov_type
        self.subsample_size = subsample_size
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
        method = RowMethod(SquaredLoss(), "Least squares", self.cov_type, _SCHEDULE)
        reading = Reading(self.formula, self.missing, weight_kind=self.weight_kind)
        return method.plan(reading, self.subsample_size, as_seed(self.random_state)), _SCHEDULE
