"""BIPS-DCRR: the full-data rank regression, reached by rounds from a subsample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, Self

from ..fitting.arguments import check_cov_type
from ..fitting.plan import Plan
from ..fitting.rounds.schedule import Schedule
from ..objectives.full_data import FullData
from ..objectives.ranks.settings import RankSettings
from ..results.fit import Fit
from .model import ModelWithErrors
from .rank_model import RankModel


class RankRegressor(RankModel, ModelWithErrors):
    """Rank regression on all of the data, with standard errors, in two reads as a rule.

    Minimises the mean of ``L_h(e_i - e_j)`` over all pairs of residuals, where ``L_h`` is the
    absolute value smoothed by a kernel. The intercept is the median residual.

    Parameters
    ----------
    formula : str, optional
        Such as ``"log(wage) ~ bs(age, df=5) + region"``. ``X`` is then a table. Factors after a
        bar are absorbed: ``"y ~ x | firm + state^year"``. Rows are then paired only within the
        levels of the factor that has the most, and the "auto" bandwidth is two scales.
    bandwidth : "auto" or float, default="auto"
        The kernel's width ``h``, in the response's units. "auto" is the residuals' IQR / 1.349,
        unless much of the response is one value. 0 is classical rank regression.
    kernel : {"epanechnikov", "gaussian"}, default="epanechnikov"
    pairs : {"all", "within"}, default="all"
        "within" pairs rows only inside each block, as the paper's Algorithm 3 does. It loses
        whatever differs between blocks, and warns when that is much.
    subsample_size : int, optional
        The expected number of rows that the coordinator holds. By default it is at least 20,000
        and 100 a term, and grows with the cube root of the rows, up to 64 MB, so that one round
        is enough. It sets how fast the rounds converge, not where to. Data with no more rows
        than this is fitted exactly, in memory.
    pilot_size : int, optional
        The rows in the uniform pilot sample: by default 10 a term and at least 500.
    criterion : {"leverage", "L", "A", "uniform"} or matrix, default="leverage"
        How the subsample is drawn; see `BIPSRegressor`.
    uniform_mix : float, default=0.35
        The share of the subsample that is drawn uniformly.
    max_rounds : int, default=16
        The most rounds to take. Each is one pass over the data.
    tol : float or None, default=0.01
        Stop when every slope is estimated to be within this many standard errors of the
        minimiser. None takes exactly ``max_rounds`` of the paper's surrogate steps; the standard
        errors then include what is left of the subsample's error.
    cov_type : {"robust", "iid", "CRV1"}, default="robust"
        "robust" is the bias-reduced sandwich, with each coefficient's own degrees of freedom.
        "iid" assumes that the errors are independent of the predictors. "CRV1" is the plain
        clustered sandwich with fixest's and Stata's factor, and needs ``clusters``.
    bounded_influence : bool, default=False
        Lower the weights of rows whose numeric predictors are far from the rest, so that they
        cannot steer the fit. It takes one more pass, and much precision on skewed predictors.
    weight_kind : {"sampling", "frequency"}, default="sampling"
        "frequency" is for a table of counts: a weight of 3 stands for three equal rows, in the
        standard errors and ``n_samples_`` too. Scaling "sampling" weights changes nothing.
    missing : {"raise", "drop"}, default="raise"
        What to do about rows with missing or infinite values.
    unknown : {"raise", "nan"}, default="raise"
        What to do about a new row with a level that ``fit`` did not see. With "nan" it is predicted
        as NaN and ``score`` leaves it out, so that a rare level does not spoil a cross-validation.
    progress : "auto" or bool, default="auto"
        "auto" shows progress in a terminal or a notebook once a fit has taken two seconds.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the pilot and the subsample.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
    intercept_ : float
    covariance_ : ndarray of shape (n_terms + 1, n_terms + 1)
        The intercept comes first.
    df_ : ndarray of shape (n_terms + 1,)
        The degrees of freedom of each coefficient's test and interval, the intercept first. They
        are few where a few rows or clusters determine it.
    df_resid_ : int
        The rows less the coefficients, or the clusters less one.
    bandwidth_ : float
    scale_ : float
        The residuals' robust standard deviation: their IQR / 1.349, as a rule.
    r_squared_ : float
        Hettmansperger and McKean's robust R², which outliers do not sway.
    fixed_effects_ : dict
        Each absorbed factor, and a Series of its levels' effects. With any, ``intercept_`` is zero
        and ``r_squared_`` is the within R².
    levels_ : dict
        Each factor, as the formula spells it, and the list of its levels.
    n_samples_ : int
        The rows used: those that are complete and have a positive weight.
    n_rounds_ : int
    n_passes_ : int
        Every read of the data.
    converged_ : bool
    subsample_ : object or None
        The drawn rows, as arrays ``X``, ``y``, ``weight`` and ``probability``; it has a length.
        None on a loaded model.

    Examples
    --------
    >>> from daskbips import RankRegressor, datasets
    >>> X, y = datasets.make_example1(100_000, errors="t")
    >>> RankRegressor().fit(X, y).coef_.round(1)
    array([0.9, 0.9, 0.9, 0.9, 0.9, 0.9])
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        bandwidth: float | Literal["auto"] = "auto",
        kernel: str = "epanechnikov",
        pairs: str = "all",
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: Any = "leverage",
        uniform_mix: float = 0.35,
        max_rounds: int = 16,
        tol: float | None = 0.01,
        cov_type: str = "robust",
        bounded_influence: bool = False,
        weight_kind: str = "sampling",
        missing: str = "raise",
        unknown: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.pairs = pairs
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
        self.max_rounds = max_rounds
        self.tol = tol
        self.cov_type = cov_type
        self.bounded_influence = bounded_influence
        self.weight_kind = weight_kind
        self.missing = missing
        self.unknown = unknown
        self.progress = progress
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, clusters: Any = None
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix, DataFrame, DataArray or Dataset
            The predictors, in memory or lazy; with a formula, the table.
        y : array, Series, DataArray or column name, optional
            The response, unless the formula names it.
        sample_weight : array, Series, DataArray or column name, optional
            Whole numbers give the coefficients of repeated rows. For their standard errors too,
            set ``weight_kind="frequency"``.
        clusters : array, Series, DataArray or column name, or a list of two, optional
            Labels of any type. The standard errors then allow for rows with the same label being
            correlated, such as one user's or one day's. The coefficients do not change.
        """
        return self._fit_data(X, y, sample_weight, clusters)

    def _full_plan(self, clusters: Any) -> tuple[Plan[Fit], Schedule]:
        check_cov_type(self.cov_type, clusters)
        ranks = RankSettings(self.kernel, self.bandwidth, self.cov_type)
        method = FullData(ranks, Schedule.of(self.max_rounds, self.tol), self.pairs)
        plan = self._plan(method.purpose, method.fit)
        return replace(plan, absorbing=method.absorbing), method.schedule
