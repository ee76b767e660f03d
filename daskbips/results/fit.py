"""Everything that a fitted rank regressor knows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.algebra.matrix import Matrix
from ..core.inference.prediction import ResidualQuantiles
from ..core.ranks.kernels import Kernel
from ..core.types import Array
from ..data.blocks import Reader
from ..data.profiles import Profiles
from ..passes.draw import Draw, Sampler


@dataclass(frozen=True, repr=False)
class Subsample:
    """The drawn rows. ``weight`` is the sample weight over the ``probability`` of being drawn."""

    _matrix: Matrix
    y: Array
    weight: Array
    probability: Array

    @staticmethod
    def of(draw: Draw, weight_unit: float) -> Subsample:
        return Subsample(draw.rows.X, draw.rows.y, draw.rows.w * weight_unit, draw.probabilities)

    @cached_property
    def X(self) -> Array:
        """Expanded only when asked for: a large factor's columns can take gigabytes."""
        return self._matrix.toarray()

    def __len__(self) -> int:
        return len(self.y)

    def __repr__(self) -> str:
        return f"<Subsample of {len(self):,} rows: X, y, weight, probability>"


@dataclass(frozen=True)
class Inference:
    """What tests need besides the covariance.

    ``df`` is that of Student's law. ``clusters`` counts them in each way. ``leveraged`` is the
    covariance with each row's part multiplied by its leverage, or None for zero. ``doubtful`` has
    the positions of the coefficients whose standard errors cannot be trusted.
    ``effective_clusters`` has the number of equal clusters that each coefficient rests on.
    """

    df: float = np.inf
    clusters: tuple[int, ...] = ()
    leveraged: Array | None = None
    doubtful: tuple[int, ...] = ()
    effective_clusters: Array | None = None


@dataclass(frozen=True)
class Fit:
    """A fit in the user's coordinates. ``step_sizes`` are the rounds', in standard errors.

    Files before version 3 lack the ``quantiles`` and the ``profiles``.
    """

    method: str
    reader: Reader
    response_name: str
    intercept: float
    coef: Array
    covariance: Array | None
    cov_type: str | None
    kernel: Kernel
    scale: float
    r_squared: float
    n_samples: int
    n_dropped: int
    n_subsample: int
    n_passes: int
    step_sizes: tuple[float, ...]
    converged: bool
    sampler: Sampler | None
    inference: Inference
    notes: tuple[str, ...]
    weighted_down: str | None = None
    subsample: Subsample | None = None
    alpha: float | None = None
    quantiles: ResidualQuantiles | None = None
    profiles: Profiles | None = None

    @property
    def names(self) -> list[str]:
        return ["Intercept", *self.reader.design.names]

    @property
    def coefficients(self) -> Array:
        return np.append(self.intercept, self.coef)

    @property
    def uses_every_row(self) -> bool:
        return bool(self.step_sizes) or self.n_subsample >= self.n_samples

    def fitted_subsample(self) -> Array:
        assert self.subsample is not None
        return self.intercept + self.subsample._matrix @ self.coef
