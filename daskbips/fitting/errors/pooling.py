"""Raising the variances of slopes that rest on few events, or on a few heavy rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.algebra.definite import Definite, floored
from ...core.inference.pooling import MOST_COLLINEAR, pooled_share
from ...core.inference.working_model import DrawnRows
from ...core.types import Array
from ..preparing.problem import Problem
from .covariance import Covariance, Equations

_LEAST_EVENTS = 10  # in a draw; fewer cannot show how noisy the rows are


def with_pooled_floor(
    problem: Problem, equations: Equations, errors: Covariance, rows: DrawnRows, df: Array
) -> Covariance:
    """``df`` is the coefficients'. A slope that cannot be raised alone is marked instead."""
    transform, survey = problem.basis.transform, problem.data.survey
    shares = pooled_share(df[1:], _untied(problem), problem.size / problem.count)
    if not shares.any():
        return errors
    effects = transform @ (equations.bread * equations.sensitivity)[1:]
    # A draw that follows the residuals gives its quiet rows the large weights.
    own_shares = problem.shares if problem.subsample.follows_response else rows.shares
    meat = rows.X.bordered_gram(rows.weights * own_shares)
    pivot = Definite(floored(meat[1:, 1:], 0.0)).solve(meat[1:, 0])
    meat *= rows.weights @ rows.scores**2
    own = problem.basis.variances_to_user(errors.matrix)[1:]
    added = shares * np.maximum(np.sum(effects @ meat * effects, axis=1) - own, 0)
    is_apart = np.sum((transform * survey.deviations[:, None]) ** 2, axis=1) < MOST_COLLINEAR
    back = transform.T @ survey.covariance * np.sqrt(added * is_apart)
    # The line turns about the point where the pooled variance of a prediction is least.
    back = np.vstack([pivot @ back, back])
    floor = back @ back.T
    return replace(
        errors,
        matrix=errors.matrix + floor,
        parts=tuple(part + floor for part in errors.parts),
        too_quiet=np.append(False, ~is_apart & (added > 3 * own)),
    )


def _untied(problem: Problem) -> float:
    rows = problem.rows
    differs = rows.y != 0  # the working response is about its median
    least = 1 if problem.subsample.is_everything else _LEAST_EVENTS
    share = float(rows.w @ differs)
    return share if share <= 0.5 and np.count_nonzero(differs) >= least else 1.0
