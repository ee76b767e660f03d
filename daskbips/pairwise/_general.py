"""BIPS for a loss that the user brings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..core.algebra.rows import Rows
from ..core.pairs.pair_loss import GradientScore, PairLoss
from ..core.solvers.newton import minimise
from ..core.types import Array
from ..fitting.arguments import check_number
from ..fitting.preparing.preparation import Prepared
from ..passes.draw import Score, Subsample
from ..results.tables import student_table
from ..running.requests import Steps
from ._base import PairwiseBase
from ._user_term import LossFunction, UserTerm


class PairwiseEstimator(PairwiseBase):
    """Minimise the mean of your own loss over pairs of rows, on an optimal Poisson subsample.

    The work is quadratic in the subsample only, and is done in batches of bounded memory.

    Parameters
    ----------
    loss : callable
        ``loss(theta, x1, y1, x2, y2)`` gets ``m`` pairs of rows, as two ``(m, n_features)``
        arrays and two of length ``m``, and returns their ``m`` losses and an ``(m, n_params)``
        array of gradients in ``theta``. It must be symmetric in the two rows, convex and twice
        differentiable; its symmetry and its gradient are checked. Without ``y``, the responses
        are zeros.
    start : array, optional
        The first guess at ``theta``: by default a zero for each column of ``X``.
    subsample_size : int, optional
        The expected number of rows drawn: by default 20 a column and at least 2,000.
    pilot_size : int, optional
        By default 10 a column and at least 200. The draw pairs every row with the whole pilot.
    criterion : {"L", "A", "uniform"}, default="L"
        "L" draws a row in proportion to the norm of its mean gradient against the pilot. "A"
        first multiplies that by the inverse Hessian, which minimises the summed variance.
    uniform_mix, missing, progress, random_state
        As in `~daskbips.RankRegressor`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_params,)
    covariance_ : ndarray of shape (n_params, n_params)
        It counts the noise of the draw.
    converged_, n_samples_, n_passes_, subsample_
        As in `~daskbips.RankRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from daskbips import datasets
    >>> from daskbips.pairwise import PairwiseEstimator
    >>> def pseudo_huber(theta, x1, y1, x2, y2):
    ...     gap = (y1 - y2) - (x1 - x2) @ theta
    ...     value = np.hypot(1, gap)
    ...     return value, -(gap / value)[:, None] * (x1 - x2)
    >>> X, y = datasets.make_example1(5000, 2)
    >>> PairwiseEstimator(pseudo_huber, subsample_size=500).fit(X, y).coef_table().shape
    (2, 6)
    """

    def __init__(
        self,
        loss: LossFunction,
        *,
        start: Any = None,
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: str = "L",
        uniform_mix: float = 0.35,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.loss = loss
        self.start = start
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
        self.missing = missing
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the parameters. The arguments are those of `daskbips.RankRegressor.fit`."""
        if not callable(self.loss):
            raise TypeError(f"loss must be a function; got {self.loss!r}.")
        target: Literal["none", "number"] = "none" if y is None else "number"
        plan = self._plan(self._steps, target, full_rank=False)
        self.subsample_, final = self._run(plan, X, y, sample_weight)
        units = final.term.units
        self.coef_, self.covariance_ = (
            units * final.theta,
            final.covariance * np.outer(units, units),
        )
        self._report(final.converged, "Check that the loss is smooth and has one finite minimum.")
        return self

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the parameters, ``theta0`` onwards, as the regressors' ``coef_table`` does."""
        check_is_fitted(self)
        check_number(level, "level", 0, 1, closed="neither")
        names = [f"theta{k}" for k in range(len(self.coef_))]
        return student_table(names, self.coef_, self.covariance_, level)

    def _steps(self, data: Prepared) -> Steps[tuple[Subsample, _Solved]]:
        pilot, start = data.survey.pilot.normalised(), self._start(data.width)
        rough = _solve(UserTerm(self.loss, np.ones(len(start)), data.width), pilot, start)
        drawn = yield from self._draw(data, self._score(rough, pilot) if data.needs_score else None)
        return drawn, _solve(rough.term, drawn.rows.normalised(), rough.theta)

    def _start(self, width: int) -> Array:
        start = np.zeros(width) if self.start is None else np.array(self.start, float, ndmin=1)
        if start.ndim != 1 or not (len(start) and np.isfinite(start).all()):
            raise ValueError(f"start must be a vector of finite numbers; got {self.start!r}.")
        return start

    def _score(self, rough: _Solved, pilot: Rows) -> Score:
        units = np.diag(rough.term.units)
        if self.criterion == "L":  # the gradient in the user's own parameters
            return GradientScore(rough.term, rough.theta, pilot, np.linalg.inv(units))
        return self._gradient_score(rough.term, rough.theta, pilot, None, units)


@dataclass(frozen=True)
class _Solved:
    term: UserTerm
    theta: Array
    covariance: Array
    converged: bool


def _solve(term: UserTerm, rows: Rows, theta: Array) -> _Solved:
    """Minimise, re-measuring each parameter in its own standard deviation until that settles."""
    for attempt in range(6):
        loss = PairLoss(term, rows)
        curvature = np.abs(np.diag(loss.hessian(theta))).max() or 1.0
        solution = minimise(loss, theta, 1e-7, 1e-10 * curvature, max_steps=60)
        hessian = loss.hessian(solution.coef)
        definite = _is_definite(hessian)
        theta = solution.coef
        covariance = loss.covariance(theta, hessian) if definite else np.full_like(hessian, np.nan)
        spread = np.sqrt(np.diag(covariance) * len(rows)) if definite else _guess_spread(hessian)
        spread = np.maximum(spread, 1e-6 * np.abs(theta)) + (spread == 0) * (theta == 0)
        if attempt == 5 or (np.abs(np.log10(spread)) < 1.5).all():
            break
        term, theta = replace(term, units=term.units * spread), theta / spread
    term.check(theta + 0.1, rows[:500])
    return _Solved(term, theta, covariance, solution.converged and definite)


def _is_definite(hessian: Array) -> bool:
    values = np.linalg.eigvalsh(hessian)
    return bool(values[0] > 1e-9 * values[-1] > 1e-150)


def _guess_spread(hessian: Array) -> Array:
    """Units that even out the Hessian's diagonal, for when it is too uneven to invert."""
    diagonal = np.diag(hessian)
    if not (diagonal > 1e-150).all():
        return np.ones(len(diagonal))
    return np.sqrt(diagonal.min() / diagonal)
