"""BIPS-CRR and BIPS-RR: rank regression on a biweighted Poisson subsample."""

from __future__ import annotations

from typing import Any, Literal, Self

from ..fitting.arguments import check_cov_type
from ..fitting.plan import Plan
from ..fitting.preparing.drawing import Purpose
from ..fitting.rounds.schedule import Schedule
from ..objectives.paper.subsample_only import SubsampleOnly
from ..objectives.ranks.settings import RankSettings
from ..results.fit import Fit
from .model import ModelWithErrors
from .rank_model import RankModel


class BIPSRegressor(RankModel, ModelWithErrors):
    """Rank regression on an optimal Poisson subsample: the paper's Algorithm 2.

    Minimises ``Σ W_ij L_h(e_i - e_j)``, where row ``i`` is drawn with probability ``π_i`` and
    ``W_i`` is ``1 / π_i`` if it is drawn and 0 if not. The standard errors count the noise of
    the draw. The attributes, and the arguments not listed here, are those of `RankRegressor`.

    Parameters
    ----------
    weighting : {"multiplicative", "additive"}, default="multiplicative"
        ``W_ij = W_i W_j`` needs only the subsample, and two passes. ``(W_i + W_j) / 2`` pairs
        each drawn row with every row: it takes about three passes more, for as little as a
        quarter of the variance.
    subsample_size : int, optional
        The expected number of rows drawn: by default 100 a term and at least 20,000.
    criterion : {"L", "A", "leverage", "uniform"} or matrix, default="L"
        "A" minimises the summed variance of the slopes, a matrix ``L`` that of ``L @ coef_``,
        and "L" that of the slopes times the predictors' covariance. All three depend on the
        columns' units. "leverage" and "uniform" need no pilot fit.
    uniform_mix : float, default=0.35
        The paper's ``ϱ``: the share drawn uniformly, which keeps the weights bounded.

    Examples
    --------
    >>> from daskbips import BIPSRegressor, datasets
    >>> X, y = datasets.make_example1(100_000)
    >>> BIPSRegressor(subsample_size=2000).fit(X, y).n_passes_
    2
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        bandwidth: float | Literal["auto"] = "auto",
        kernel: str = "epanechnikov",
        weighting: str = "multiplicative",
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: Any = "L",
        uniform_mix: float = 0.35,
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
        self.weighting = weighting
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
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
        """Fit the model. The arguments are those of `RankRegressor.fit`."""
        return self._fit_data(X, y, sample_weight, clusters)

    def _full_plan(self, clusters: Any) -> tuple[Plan[Fit], Schedule]:
        check_cov_type(self.cov_type, clusters)
        ranks = RankSettings(self.kernel, self.bandwidth, self.cov_type)
        return self._plan(Purpose.ESTIMATE, SubsampleOnly(ranks, self.weighting).fit), Schedule()
