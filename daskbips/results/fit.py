"""Everything that a fitted regressor knows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.distributions.kernels import Kernel
from ..core.inference.freedom import Freedom
from ..core.prediction.quantiles import ResidualQuantiles
from ..core.types import Array
from ..data.blocks import Reader
from ..data.design import MAX_TERMS
from ..data.profiles import Profiles
from ..passes.draw import Sampler, Subsample
from .doubts import Doubt

LOSSES = ("rank", "squares", "check", "bisquare")


@dataclass(frozen=True)
class AboutMeans:
    """The covariance's ``first_row`` if the predictors had been centred at their ``means``.

    On a column such as a timestamp, the intercept's own row has no digits left to tell that. With
    absorbed effects, it is the row of the mean fitted value.
    """

    means: Array
    first_row: Array


@dataclass(frozen=True)
class Inference:
    """What tests need besides the covariance.

    ``df`` is the residual degrees of freedom, and ``clusters`` counts them in each way.
    ``unreliable`` has the positions of the coefficients whose standard errors cannot be trusted.

    Without their own ``freedom``, all coefficients have ``df``, as under "iid" and "CRV1" and in
    files before version 4. Joint tests then allow for the ``effective_clusters`` that each rests
    on, or for ``leveraged``: the covariance with each row's part multiplied by its leverage.
    """

    df: float = np.inf
    clusters: tuple[int, ...] = ()
    leveraged: Array | None = None
    unreliable: tuple[int, ...] = ()
    effective_clusters: Array | None = None
    about_means: AboutMeans | None = None
    freedom: Freedom | None = None

    @property
    def each_df(self) -> Array | float:
        """Student's degrees of freedom for the coefficients."""
        return self.df if self.freedom is None else self.freedom.each

    @property
    def most_df(self) -> float:
        """For any combination. With two ways of clustering, it can be more than ``df``."""
        return float(max(self.df, np.max(self.each_df)))


@dataclass(frozen=True)
class Absorption:
    """For each absorbed factor, the number of its ``levels`` and their ``labels``.

    Those are in the order of its keys, or None if its effects were not gathered.
    """

    levels: tuple[int, ...]
    singletons: int
    labels: tuple[pd.DataFrame | None, ...]


@dataclass(frozen=True)
class Rejection:
    """The ``share`` of the weight whose residuals are beyond the ``cutoff``, and do not count."""

    cutoff: float
    share: float


@dataclass(frozen=True)
class PenaltyPath:
    """For each of the descending ``alphas``, the folds' mean held-out loss and count of slopes.

    ``errors`` are those of each loss's difference from the ``best``'s, which is a position.
    """

    alphas: Array
    losses: Array
    errors: Array
    slopes: Array
    best: int

    @property
    def table(self) -> pd.DataFrame:
        columns = {"loss": self.losses, "se": self.errors, "slopes": self.slopes}
        return pd.DataFrame(columns, pd.Index(self.alphas, name="alpha"), copy=True)


@dataclass(frozen=True)
class Fit:
    """A fit in the user's coordinates. ``step_sizes`` are the rounds', in standard errors.

    ``loss`` is one of `LOSSES`, and ``kernel`` is None if it has no smoothing. Files before
    version 3 lack the ``quantiles`` and the ``profiles``. So does a fit with an ``absorption``,
    whose intercept is zero and is not reported. Only the check loss has a ``quantile``, and only
    the bisquare a ``rejection``. A fit that `is_wide` has no ``profiles`` or ``sampler``, and its
    ``subsample`` has only the columns that it kept. ``clustered_by`` and ``weighted_by`` name
    columns; weights that were not one have an empty name.
    """

    method: str
    loss: str
    reader: Reader
    response_name: str
    intercept: float
    coef: Array
    covariance: Array | None
    cov_type: str | None
    kernel: Kernel | None
    scale: float
    r_squared: float
    n_samples: int
    n_dropped: int
    n_subsample: int
    step_sizes: tuple[float, ...]
    converged: bool
    sampler: Sampler | None
    inference: Inference
    doubts: tuple[Doubt, ...]
    n_passes: int = 0
    weighted_down: str | None = None
    subsample: Subsample | None = None
    alpha: float | None = None
    quantiles: ResidualQuantiles | None = None
    profiles: Profiles | None = None
    absorption: Absorption | None = None
    quantile: float | None = None
    rejection: Rejection | None = None
    path: PenaltyPath | None = None
    clustered_by: tuple[str, ...] = ()
    weighted_by: str | None = None

    @property
    def names(self) -> list[str]:
        return ["Intercept", *self.reader.design.names]

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts)

    @property
    def coefficients(self) -> Array:
        return np.append(self.intercept, self.coef)

    @property
    def is_wide(self) -> bool:
        return len(self.coef) > MAX_TERMS

    @property
    def uses_every_row(self) -> bool:
        return bool(self.step_sizes) or self.sampler is None

    def fitted_subsample(self) -> Array:
        assert self.subsample is not None
        slopes = self.coef[self.coef != 0] if self.is_wide else self.coef
        return self.intercept + self.subsample.rows.X @ slopes
