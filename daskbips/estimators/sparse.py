"""Penalised rank regression on all of the data."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

from ..fitting.plan import Plan
from ..fitting.rounds.schedule import Schedule
from ..objectives.penalised.narrow import fit_narrow
from ..objectives.penalised.settings import Penalising
from ..objectives.penalised.wide import fit_wide
from ..objectives.ranks.settings import RankSettings
from ..results.fit import Fit
from .rank_model import RankModel


class SparseRankRegressor(RankModel):
    """Rank regression with a lasso, SCAD, MCP or ridge penalty, on any shape of data.

    Minimises the mean of ``L_h(e_i - e_j)`` over all ``n²`` pairs, plus a penalty on the slopes
    of the standardised columns. For the lasso that is ``alpha * Σ sd_j |coef_j|``. SCAD (shape
    3.7) and MCP (shape 3) start with the same slope, and level out once ``sd_j |coef_j|`` is
    their shape times ``alpha`` times ``l``, the larger of ``scale_`` and ``bandwidth_``. They
    reach a local minimum.

    The columns may outnumber the rows, and be constant or collinear. There may be 20,000 dense
    ones or a million sparse ones, of which the fit may keep 2,000. A formula may make 2,000.

    Every level of a formula's factor is penalised alike, the reference included, so the fit does
    not depend on which level that is. ``coef_`` still holds differences from the reference: if
    that level alone stands out, all the others get the same coefficient.

    It reports no standard errors, because the usual ones would ignore the selection. The other
    arguments and attributes are those of `RankRegressor`.

    Parameters
    ----------
    penalty : {"lasso", "scad", "mcp"}, default="lasso"
    alpha : "auto", "cv" or float, default="auto"
        The penalty's strength, free of the response's units. "auto" is for finding which columns
        matter: if none has an effect, at most about one fit in twenty keeps any. "cv" is for
        prediction, above all from correlated columns or many small effects. It takes the alpha
        whose residuals lie closest together on held-out rows, in five random folds.
    l1_ratio : float, default=1.0
        The share of ``alpha`` that goes to ``penalty``. The rest goes to a ridge,
        ``Σ (sd_j coef_j)² / (2 l)``, so that correlated columns share their effect. 0 is ridge
        alone, for up to 2,000 columns; "auto" then means "cv".

    Attributes
    ----------
    alpha_ : float
        The strength used. Other attributes are `RankRegressor`'s, less those of standard errors.
    path_ : DataFrame
        After cross-validation, for each alpha tried: the held-out ``loss``, the ``se`` of its
        difference from the best, and the mean count of ``slopes``.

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
        alpha: float | Literal["auto", "cv"] = "auto",
        l1_ratio: float = 1.0,
        bandwidth: float | Literal["auto"] = "auto",
        kernel: str = "epanechnikov",
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: Any = "leverage",
        uniform_mix: float = 0.35,
        max_rounds: int = 16,
        tol: float | None = 0.01,
        bounded_influence: bool = False,
        weight_kind: str = "sampling",
        missing: str = "raise",
        unknown: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.formula = formula
        self.penalty = penalty
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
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
        """Fit the model. The arguments are those of `RankRegressor.fit`.

        ``clusters`` only keep each one's rows in one fold of a cross-validation; of two ways, the
        first does.
        """
        return self._fit_data(X, y, sample_weight, clusters)

    def _full_plan(self, clusters: Any) -> tuple[Plan[Fit], Schedule]:
        ranks, schedule = (
            RankSettings(self.kernel, self.bandwidth),
            Schedule.of(self.max_rounds, self.tol),
        )
        settings = Penalising(ranks, schedule, self.penalty, self.alpha, self.l1_ratio)
        plan = self._plan(settings.purpose, partial(fit_narrow, settings))
        reading = replace(plan.reading, is_penalised=True)
        return replace(plan, reading=reading, wide=partial(fit_wide, settings)), schedule
