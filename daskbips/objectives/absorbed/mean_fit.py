"""The error of the mean fitted value, which the effects carry, and a lift's interval needs."""

from __future__ import annotations

import numpy as np

from ...core.inference.leverage import RowScores
from ...core.types import Array
from ...fitting.preparing.problem import Problem
from ...results.fit import AboutMeans


def about_means(problem: Problem, drawn: RowScores, covariance: Array) -> AboutMeans | None:
    """Its variance and its covariance with the slopes, whose own ``covariance`` is given.

    Where the noise is unequal, as in two arms with different rates, the mean moves with the
    slopes. The drawn rows show by how much, as if they were independent, and what is left besides.
    Clusters are taken to widen that rest as they do the slopes' errors. The predictors have had
    their effects taken out, so their means are zero.
    """
    X, w, unit = problem.rows.X, problem.weights, np.abs(drawn.scores).max() or 1.0
    meat = X.bordered_gram(w * problem.shares * (drawn.scores / unit) ** 2)
    bread = np.zeros_like(meat)
    bread[0, 0] = 1 / (w @ drawn.curvatures)
    bread[1:, 1:] = np.linalg.pinv(X.gram(w * drawn.curvatures), hermitian=True)
    plain = bread @ meat @ bread
    along = np.linalg.pinv(plain[1:, 1:], hermitian=True) @ plain[0, 1:]
    rest, inverse = plain[0, 0] - plain[0, 1:] @ along, np.linalg.inv(problem.basis.transform)
    with np.errstate(all="ignore"):
        widening = np.trace(inverse @ covariance @ inverse.T) / np.trace(plain[1:, 1:])
        side = covariance @ (along := along @ inverse)
        first_row = np.append(side @ along + max(rest, 0) * max(widening, unit**2), side)
    return AboutMeans(np.zeros(len(side)), first_row) if np.isfinite(first_row).all() else None
