"""A Mahalanobis metric learned from class labels."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..core.algebra.basis import Basis
from ..core.algebra.rows import Rows
from ..core.pairs.pair_loss import PairLoss
from ..core.pairs.pair_terms import LogisticMetric
from ..core.solvers.cone import SemidefiniteCone, pack, unpack
from ..core.solvers.newton import Solution, minimise
from ..fitting.preparing.preparation import Prepared
from ..passes.draw import Score, Subsample
from ..running.requests import Steps
from ._base import PairwiseBase, require_two_labels

_MAX_FEATURES = 64  # the Hessian has the fourth power of this, over four, as its entries


class MetricLearner(TransformerMixin, PairwiseBase):
    """Learn a distance under which rows of one class are close, and others are not.

    Minimises the mean of ``log(1 + exp(-t (1 - d)))`` over pairs, where ``t`` is 1 for equal
    labels and -1 otherwise, ``d = (x_i - x_j)ᵀ M (x_i - x_j)``, and ``M`` is positive
    semi-definite. It takes up to 64 columns, and labels of any type.

    The arguments are those of `PairwiseEstimator`.

    Attributes
    ----------
    metric_ : ndarray of shape (n_features, n_features)
        The matrix ``M``.
    components_ : ndarray of shape (n_features, n_features)
        A root of it: ``metric_ = components_.T @ components_``, the strongest row first.
    converged_, n_samples_, n_passes_, subsample_
        As in `~daskbips.RankRegressor`.
    """

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the metric from the class labels ``y``."""
        plan = self._plan(self._steps, "class", full_rank=True)
        self.subsample_, basis, solution = self._run(plan, X, y, sample_weight)
        values, vectors = np.linalg.eigh(unpack(solution.coef))
        self.components_ = (basis.transform @ vectors * np.sqrt(np.maximum(values, 0))).T[::-1]
        self.metric_ = self.components_.T @ self.components_
        self._report(solution.converged, "The classes may be separable along a discrete column.")
        return self

    def transform(self, X: Any) -> Any:
        """Map rows so that Euclidean distance is the learned one; lazily if ``X`` is lazy."""
        check_is_fitted(self)
        return self._map(X, self.components_.T, 0.0, "component")

    def _steps(self, data: Prepared) -> Steps[tuple[Subsample, Basis, Solution]]:
        if data.width > _MAX_FEATURES:
            raise ValueError(
                f"X has {data.width} columns, and MetricLearner's limit is {_MAX_FEATURES}. "
                "Reduce them first, for example to principal components."
            )
        basis = data.basis()
        score = self._score(basis, data.survey.pilot) if data.needs_score else None
        drawn = yield from self._draw(data, score)
        require_two_labels(drawn.rows)
        return drawn, basis, _solve(basis.to_working(drawn.rows), 1e-6)

    def _score(self, basis: Basis, pilot: Rows) -> Score:
        pilot = basis.to_working(pilot)
        return self._gradient_score(LogisticMetric(), _solve(pilot, 1e-3).coef, pilot, basis, None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _solve(rows: Rows, tol: float) -> Solution:
    width = rows.X.shape[1]
    start = pack(np.eye(width) / (2 * width))  # whitened rows are then a distance of one apart
    return minimise(PairLoss(LogisticMetric(), rows), start, tol, 1e-8, SemidefiniteCone())
