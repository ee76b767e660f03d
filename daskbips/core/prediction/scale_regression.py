"""A shrunken quantile regression of the logarithms of the residuals' sizes.

The loss is the check loss smoothed by a logistic kernel (He, Pan, Tan and Zhou, 2023), so a far
residual counts no more than one just past the quantile. Each group of coefficients has a ridge
penalty, whose size the data choose by the iteration of Schall (1991).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import chdtrc, expit

from ..algebra.definite import Definite
from ..types import Array
from .scale_terms import ScaleTerms

_BANDWIDTH = 0.2
_FALSE_ALARMS = 0.003
_FIRST_VARIANCE, _UPDATES = 0.1, 4


@dataclass(frozen=True)
class LogScale:
    """Its ``coef``, and how far each row has ``pulled`` its own log scale."""

    coef: Array
    pulled: Array


def fit_log_scale(terms: ScaleTerms, logs: Array, w: Array, tail: float) -> LogScale:
    """The quantile that a share ``tail`` of the ``logs`` exceed. Constant, unless it must vary."""
    w, coef = w / w.sum(), np.zeros(len(terms.gram))
    size = 1 / (w @ w)
    logs = logs - brentq(lambda c: w @ _beyond(logs - c) - tail, logs.min() - 9, logs.max() + 9)
    scores = _beyond(logs) - tail
    if not _varies(terms, terms.sums(w * scores), w @ scores**2 / size):
        return LogScale(coef, np.zeros(len(w)))
    variances, intercept = np.full(terms.groups.max() + 1, _FIRST_VARIANCE), 0.0
    for _ in range(_UPDATES):
        curvature = w @ ((scores + tail) * (1 - scores - tail)) / _BANDWIDTH
        # In this unit the loss is a log-likelihood: its gradient's variance is its Hessian.
        unit = size * curvature / (w @ scores**2)
        ridge = 1 / variances[terms.groups]
        root = Definite(unit * curvature * terms.gram + np.diag(ridge)).inverse_root()
        loss = _Loss(terms, logs, unit * w, tail, ridge, root, (unit * curvature) ** -0.5)
        intercept, coef = loss.minimum(intercept, coef)
        scores = _beyond(logs - intercept - terms @ coef) - tail
        freedom = np.bincount(terms.groups, 1 - ridge * np.einsum("ij,ij->i", root, root))
        variances = np.clip(np.bincount(terms.groups, coef**2) / (freedom + 1e-6), 1e-8, 4)
    return LogScale(coef, freedom.sum() / size * scores / curvature)


def _beyond(logs: Array) -> Array:
    return expit(logs / _BANDWIDTH)


def _varies(terms: ScaleTerms, gradient: Array, variance: float) -> bool:
    """A score test of each group, as in Koenker (1981), at Bonferroni's level."""
    count = terms.groups.max() + 1
    for group in range(count if variance > 1e-16 else 0):
        own = np.flatnonzero(terms.groups == group)
        gram = Definite(terms.gram[np.ix_(own, own)] + 1e-9 * np.eye(len(own)))
        statistic = gradient[own] @ gram.solve(gradient[own]) / variance
        if chdtrc(len(own), statistic) < _FALSE_ALARMS / count:
            return True
    return False


@dataclass(frozen=True)
class _Loss:
    """The penalised loss. Steps count the intercept's ``error``, and columns of ``root``."""

    terms: ScaleTerms
    logs: Array
    w: Array
    tail: float
    ridge: Array
    root: Array
    error: float

    def minimum(self, intercept: float, coef: Array) -> tuple[float, Array]:
        def moved(step: Array) -> tuple[float, Array]:
            return intercept + self.error * step[0], coef + self.root @ step[1:]

        start, options = np.zeros(len(coef) + 1), {"gtol": 0.1, "maxiter": 30}
        found = minimize(
            lambda step: self._at(*moved(step)), start, jac=True, method="L-BFGS-B", options=options
        )
        return moved(found.x)

    def _at(self, intercept: float, coef: Array) -> tuple[float, Array]:
        u = self.logs - intercept - self.terms @ coef
        losses = _BANDWIDTH * np.logaddexp(0, u / _BANDWIDTH) - self.tail * u
        scores = self.w * (_beyond(u) - self.tail)
        gradient = (self.ridge * coef - self.terms.sums(scores)) @ self.root
        value = self.w @ losses + self.ridge @ coef**2 / 2
        return value, np.append(-self.error * scores.sum(), gradient)
