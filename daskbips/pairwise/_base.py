"""Algorithm 2 for any pairwise loss: fit the pilot, draw by mean gradient, fit the subsample."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..base import ReadsData
from ..core.algebra.basis import Basis
from ..core.algebra.definite import floored
from ..core.algebra.rows import Rows
from ..core.pairs.pair_loss import GradientScore, PairLoss, PairTerm
from ..core.reliability import warn
from ..core.sampling.probabilities import Leverage
from ..core.types import Array
from ..data.blocks import Target
from ..fitting.arguments import as_seed, check_choice
from ..fitting.plan import Plan
from ..fitting.preparing.drawing import Drawing
from ..fitting.preparing.preparation import Prepared, Reading
from ..passes.draw import Score, Subsample
from ..running.requests import Steps

T = TypeVar("T")


class PairwiseBase(ReadsData):
    def __init__(
        self,
        *,
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: str = "L",
        uniform_mix: float = 0.35,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
        self.missing = missing
        self.progress = progress
        self.random_state = random_state

    def _plan(
        self, after_survey: Callable[[Prepared], Steps[T]], target: Target, full_rank: bool
    ) -> Plan[T]:
        check_choice(self.criterion, "criterion", ("L", "A", "uniform"))
        reading = Reading(missing=self.missing, target=target, expands=True, full_rank=full_rank)
        drawing = Drawing(
            size=self.subsample_size,
            pilot_size=self.pilot_size,
            criterion=self.criterion,
            uniform_mix=self.uniform_mix,
            seed=as_seed(self.random_state),
            least_size=2000,
            rows_per_term=20,
            least_pilot=200,  # scoring pairs every row with the whole pilot
        )
        return Plan(reading, drawing, after_survey)

    def _draw(self, data: Prepared, score: Score | None) -> Steps[Subsample]:
        survey = data.survey
        # The leverage floor must survive constant or collinear columns, which some losses allow.
        variances = np.diag(survey.covariance)
        ridged = survey.covariance + np.diag(np.where(variances > 0, 1e-9 * variances, 1.0))
        return data.draw(score, Leverage.of(survey.mean, ridged, survey.count))

    def _gradient_score(
        self, term: PairTerm, theta: Array, pilot: Rows, basis: Basis | None, to_user: Array | None
    ) -> Score:
        """Criterion "A" maps gradients through the inverse Hessian, then any ``to_user``."""
        matrix = None
        if self.criterion == "A":
            matrix = np.linalg.inv(floored(PairLoss(term, pilot).hessian(theta), 1e-150))
            matrix = matrix if to_user is None else matrix @ to_user.T
            matrix /= np.abs(matrix).max()
        score = GradientScore(term, theta, pilot, matrix)
        return score if basis is None else _InBasis(basis, score)

    def _report(self, converged: bool, remedy: str) -> None:
        self.converged_ = converged
        if not converged:
            message = f"{type(self).__name__} did not converge. {remedy}"
            warn(message, ConvergenceWarning)


def require_two_labels(rows: Rows) -> None:
    if (rows.y == rows.y[0]).all():
        raise ValueError(
            f"All {len(rows)} rows drawn have the same label (1 class), so no pair tells classes "
            "apart. If another label is rare, raise pilot_size and subsample_size."
        )


@dataclass(frozen=True)
class _InBasis:
    basis: Basis
    score: Score

    def __call__(self, rows: Rows) -> Array:
        return self.score(self.basis.to_working(rows).reweighted(rows.w))
