"""Penalised rank regression on all of the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np

from ..core.algebra.basis import standardising
from ..core.ranks.rank_loss import residual_distribution
from ..core.solvers.penalties import PENALTIES, Penalty, gradient_quantile
from ..core.solvers.rank_fit import ROUGH, RankFit, fit_rows
from .estimates import Estimate, as_fit, rounds_estimate, warn_unless_converged
from .parameters import check_auto_or_number, check_choice
from .preparation import prepared
from .rank_model import RankModel
from .readings import AllPairs
from .rounds import Schedule, take_rounds
from .subsampling import Subsampled, subsample

_MARGIN = 1.05  # keeps the threshold clear of the noise that it is meant to exceed


class SparseRankRegressor(RankModel):
    """Rank regression with a lasso, SCAD or MCP penalty, converging to the full-data fit.

    Minimises the mean of ``L_h(e_i - e_j)`` over all ``n²`` pairs, plus a penalty on the slopes
    of the standardised columns. For the lasso that is ``alpha * Σ sd_j |coef_j|``. SCAD (shape
    3.7) and MCP (shape 3) start with the same slope, and level out once ``sd_j |coef_j|`` is
    their shape times ``alpha`` times the larger of the residuals' scale and the bandwidth. They
    reach a local minimum.

    It reports no standard errors, because the usual ones would ignore the selection. The other
    arguments and attributes are those of `RankRegressor`.

    Parameters
    ----------
    penalty : {"lasso", "scad", "mcp"}, default="lasso"
    alpha : "auto" or float, default="auto"
        The penalty's strength, free of the response's units. "auto" is just above the 95%
        quantile of the gradient's largest entry at the true coefficients, so that about one fit
        in twenty keeps any column that has no effect. It assumes errors that are independent of
        the predictors.

    Attributes
    ----------
    alpha_ : float
        The strength used.

    Examples
    --------
    >>> import numpy as np
    >>> from daskbips import SparseRankRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 30))
    >>> y = X[:, 3] + rng.standard_cauchy(2000)
    >>> np.flatnonzero(SparseRankRegressor(penalty="scad").fit(X, y).coef_)
    array([3])
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        penalty: str = "lasso",
        alpha: float | Literal["auto"] = "auto",
        bandwidth: float | Literal["auto"] = "auto",
        kernel: str = "epanechnikov",
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: Any = "leverage",
        uniform_mix: float = 0.35,
        max_rounds: int = 16,
        tol: float | None = 0.01,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.penalty = penalty
        self.alpha = alpha
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
        self.max_rounds = max_rounds
        self.tol = tol
        self.missing = missing
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model. The arguments are those of `RankRegressor.fit`."""
        check_choice(self.penalty, "penalty", PENALTIES)
        check_auto_or_number(self.alpha, "alpha")
        with prepared(self, X, y, sample_weight) as data:
            sample = subsample(self, data, for_rounds=True, basis=data.basis(standardising))
            start, penalty = self._start(sample)
            if sample.is_everything:
                fit = fit_rows(sample.rows, sample.smoothing, solver=penalty)
                median = residual_distribution(sample.rows, fit.coef).median()
                estimate = Estimate(median, fit.coef, None, fit.bandwidths, fit.converged)
            else:
                source = AllPairs(sample, start, "iid")
                schedule = Schedule(self.max_rounds, self.tol, with_moments=False)
                outcome = take_rounds(source, start.coef, schedule, penalty)
                estimate = rounds_estimate(source, outcome)
            result = as_fit(sample, estimate, f"Rank regression, {self.penalty} penalty", None)
            self._adopt(replace(result, alpha=penalty.alpha))
        if sample.is_everything or self.tol is not None:
            warn_unless_converged(estimate)
        return self

    def _start(self, sample: Subsampled) -> tuple[RankFit, Penalty]:
        """A sparse fit to the subsample, and the penalty for the full data."""
        survey, rows = sample.data.survey, sample.rows
        threshold = 2 * _MARGIN * gradient_quantile(survey.covariance)
        # The scores' mean square is 1/3 without smoothing, whatever the errors, and less with it.
        for_subsample = threshold * np.sqrt(1 / 3 / rows.effective_size)
        least = 0.0 if self.alpha == "auto" else self.alpha
        start = fit_rows(
            rows, sample.smoothing, ROUGH, Penalty(self.penalty, max(for_subsample, least))
        )
        if self.alpha != "auto":
            return start, Penalty(self.penalty, float(self.alpha))
        points = residual_distribution(rows, start.coef)
        mean_square = points.w @ points.scores(start.bandwidths.working) ** 2
        alpha = threshold * np.sqrt(mean_square / survey.effective_size)
        return start, Penalty(self.penalty, float(alpha))
