"""A linear score that orders rows as their labels do."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
from scipy.stats import kendalltau
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..core.algebra.basis import Basis, standardising
from ..core.algebra.rows import Rows, concatenate
from ..core.pairs.pair_loss import PairLoss
from ..core.pairs.pair_terms import LogisticRanking
from ..core.reliability import warn
from ..core.solvers.newton import Solution, minimise
from ..core.solvers.surrogate import Surrogate
from ..core.types import Array
from ..fitting.arguments import check_number
from ..fitting.preparing.data_checks import missing_values
from ..fitting.preparing.preparation import Prepared
from ..passes.draw import Score, Subsample
from ..passes.minority import minority
from ..passes.scored_sample import scored_sample
from ..running.driver import driving
from ..running.requests import Steps
from ._base import PairwiseBase, require_two_labels

_SCORED_ROWS = 1_000_000
_ROWS_PER_COLUMN = 5


class PairwiseRanker(PairwiseBase):
    """Learn a linear score that is higher for rows with higher labels.

    Minimises the mean of ``log(1 + exp(-(x_i - x_j)ᵀ coef))`` over the pairs with
    ``y_i > y_j``. Labels are numbers or booleans, and only their order matters. If nine rows in ten
    have the same label, one more pass finds the others for the pilot, and the draw favours them.

    Parameters
    ----------
    alpha : float, default=0
        Adds ``alpha / 2`` times the squared norm of the standardised coefficients. Labels that a
        linear score orders perfectly need it.
    subsample_size, pilot_size, criterion, uniform_mix, missing, progress, random_state
        As in `PairwiseEstimator`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    covariance_ : ndarray of shape (n_features, n_features)
        It counts the noise of the draw, but not the bias of a penalty.
    converged_, n_samples_, n_passes_, subsample_
        As in `~daskbips.RankRegressor`.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.0,
        subsample_size: int | None = None,
        pilot_size: int | None = None,
        criterion: str = "L",
        uniform_mix: float = 0.35,
        missing: str = "raise",
        progress: bool | Literal["auto"] = "auto",
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.subsample_size = subsample_size
        self.pilot_size = pilot_size
        self.criterion = criterion
        self.uniform_mix = uniform_mix
        self.missing = missing
        self.progress = progress
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the score from the labels ``y``."""
        check_number(self.alpha, "alpha", 0)
        plan = self._plan(self._steps, "number", full_rank=True)
        drawn, self.coef_, self.covariance_, converged = self._run(plan, X, y, sample_weight)
        self.subsample_ = drawn
        self._report(converged, "The labels may be separable: set alpha.")
        _warn_if_label_is_rare(drawn.rows, self.n_samples_)
        return self

    def decision_function(self, X: Any) -> Any:
        """Return ``X @ coef_``, in the container of ``X`` and lazily if that is lazy."""
        check_is_fitted(self)
        return self._map(X, self.coef_, 0.0, "score")

    def score(self, X: Any, y: Any) -> float:
        """Return the concordance: the share of pairs with different labels that are in order.

        Tied scores count a half, so for two labels this is the area under the ROC curve. It is
        exact up to a million rows, and beyond that uses a uniform sample of a million.
        """
        blocks = self._blocks(X, y, None)
        with driving() as driver:
            sample = driver.run(scored_sample(blocks, self.coef_, _SCORED_ROWS))
        if sample is not None and sample.incomplete and self.missing == "raise":
            raise missing_values(sample.incomplete)
        if sample is None or not _untied_pairs(sample.labels):
            raise ValueError("Concordance needs at least two rows with different labels.")
        ratio = _untied_pairs(sample.scores) / _untied_pairs(sample.labels)
        tau = kendalltau(sample.labels, sample.scores, method="asymptotic")[0] if ratio else 0.0
        return float(1 + tau * np.sqrt(ratio)) / 2

    def _steps(self, data: Prepared) -> Steps[tuple[Subsample, Array, Array, bool]]:
        basis, score = data.basis(standardising), None
        if data.needs_score:
            score = self._score(basis, (yield from _pilot_with_both_sides(data)))
        drawn = yield from self._draw(data, score)
        require_two_labels(drawn.rows)
        rows, transform = basis.to_working(drawn.rows), basis.transform
        objective = _objective(rows, self.alpha)
        solution = _solve(objective, 1e-8)
        hessian = objective.hessian(solution.coef)
        covariance = PairLoss(LogisticRanking(), rows).covariance(solution.coef, hessian)
        # Where labels can be separated the loss flattens out for ever, and has no minimum.
        at_zero = objective.hessian(np.zeros(data.width))
        separable = np.linalg.eigvals(np.linalg.pinv(at_zero) @ hessian).real.min() < 1e-6
        converged = solution.converged and not separable
        return drawn, transform @ solution.coef, transform @ covariance @ transform, converged

    def _score(self, basis: Basis, pilot: Rows) -> Score:
        pilot = basis.to_working(pilot)
        # A pilot is often separable where the data is not.
        theta = _solve(_objective(pilot, self.alpha + 0.1 / len(pilot)), 1e-3).coef
        return self._gradient_score(LogisticRanking(), theta, pilot, basis, basis.transform)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _commonest(labels: Array) -> tuple[float, int]:
    """The commonest label, and how many rows have another."""
    values, counts = np.unique(labels, return_counts=True)
    return float(values[counts.argmax()]), int(len(labels) - counts.max())


def _pilot_with_both_sides(data: Prepared) -> Steps[Rows]:
    """Every pair that has a loss has a row of a rarer label, and a uniform pilot may lack those."""
    pilot, n = data.survey.pilot, data.survey.count
    label, others = _commonest(pilot.y)
    if others >= len(pilot) / 10:
        return pilot
    rare = yield from minority(data.blocks, label, len(pilot) // 2, data.drawing.seed)
    common = pilot[pilot.y == label]
    strata = (common, n - rare.count), (rare.by_key(), rare.count)
    return concatenate(
        [rows.reweighted(rows.w * count / len(rows)) for rows, count in strata if count]
    )


def _warn_if_label_is_rare(rows: Rows, count: int) -> None:
    others, width = _commonest(rows.y)[1], rows.X.shape[1]
    if len(rows) < count and others < _ROWS_PER_COLUMN * width + 10:
        warn(
            f"Only {others} of the rows drawn differ from the commonest label, too few for {width} "
            'coefficients and their standard errors. Use criterion="L", which seeks such rows out, '
            "or raise subsample_size; if the data has no more of them, use fewer columns."
        )


def _objective(rows: Rows, alpha: float) -> Surrogate:
    """The loss over all pairs; the ridge is scaled by the share of them that have a loss."""
    label_weights = np.bincount(np.unique(rows.y, return_inverse=True)[1], rows.w)
    share = (1 - label_weights @ label_weights) / (1 - rows.w @ rows.w)
    origin = np.zeros(rows.X.shape[1])
    ridge = alpha * max(share, 0) * np.eye(len(origin))
    return Surrogate(PairLoss(LogisticRanking(), rows), origin, origin, ridge)


def _solve(objective: Surrogate, tol: float) -> Solution:
    return minimise(objective, objective.anchor, tol, 1e-12, max_steps=60)


def _untied_pairs(values: Array) -> float:
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float(len(values) ** 2 - counts @ counts)
