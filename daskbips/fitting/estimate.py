"""What an objective hands back to the engine."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.distributions.kernels import Kernel
from ..core.inference.leverage import RowScores
from ..core.prediction.quantiles import ResidualQuantiles
from ..core.types import Array
from ..results.doubts import Doubt
from ..results.fit import Rejection
from .errors.covariance import Equations
from .errors.finding import Finding
from .preparing.problem import Problem


@dataclass(frozen=True)
class Estimate:
    """The ``location``, which is the intercept in working coordinates, and the slopes ``coef``.

    ``drawn`` has the drawn rows' scores there. A fit without standard errors has no ``equations``.
    ``is_robust`` says that the loss bounds a far response's pull, and ``is_central`` that it seeks
    the middle of all rows on one scale. Only then can outliers or a wide scatter mislead it. The
    search for outliers takes the residuals' scale to be at least ``least_scale``.
    If the loss gives some rows no weight, ``drawn`` and the errors are for the ``counted`` ones.
    The rest is reported as it is; ``how_to_bound`` is the remedy for rows that steer the fit.
    """

    loss: str
    is_robust: bool
    location: float
    coef: Array
    drawn: RowScores
    equations: Equations | None
    scale: float
    r_squared: float
    quantiles: ResidualQuantiles | None
    converged: bool
    step_sizes: tuple[float, ...]
    how_to_bound: str
    kernel: Kernel | None = None
    doubts: tuple[Doubt, ...] = ()
    findings: tuple[Finding, ...] = ()
    least_scale: float = 0.0
    is_central: bool = True
    quantile: float | None = None
    rejection: Rejection | None = None
    counted: Problem | None = None

    @property
    def absorbs(self) -> bool:
        return self.equations is not None and self.equations.absorbed is not None
