"""A fit's errors, in order: the covariance, the degrees of freedom, and the doubts."""

from __future__ import annotations

import numpy as np

from ...core.algebra.basis import Basis
from ...core.inference.cluster_sums import groupings
from ...core.inference.freedom import Freedom
from ...core.inference.satterthwaite import (
    MANY,
    degrees_of_all_slopes,
    degrees_of_freedom,
    degrees_of_mean_square,
    leveraged_variance,
)
from ...core.inference.skew import cost_of_skew
from ...core.inference.working_model import DrawnRows
from ...core.types import Array
from ...results.doubts import Doubt
from ...results.fit import Inference
from ..estimate import Estimate
from ..preparing.problem import Problem
from .covariance import Covariance, Equations, covariance_of
from .doubts import Support, error_doubts
from .pooling import with_pooled_floor

# With more degrees of freedom than this for each coefficient, no test needs the leverages.
_DF_PER_TERM = 20


def errors_of(
    problem: Problem, estimate: Estimate, equations: Equations, cov_type: str
) -> tuple[Array, Inference, list[Doubt]]:
    """The covariance in the user's coordinates, what tests need besides, and the doubts."""
    basis, drawn = problem.basis, _drawn_rows(problem, estimate, equations)
    errors = covariance_of(problem, equations, drawn, cov_type)
    ways, jacobian = [rows.thinned() for rows in drawn[:2]], basis.jacobian
    nested, alone = _fitted_exactly(problem, errors)
    if estimate.absorbs:  # then its slopes are no effects of clusters
        nested, alone = np.zeros_like(nested), nested | alone
    limits = [count - 1 for count in errors.clusters] or [errors.df]
    each = np.full((len(ways), len(jacobian)), float(errors.df))
    if cov_type != "iid" and not nested.all():
        spares = [own.spare for own in equations.clusterings[:2]] or [1.0]
        for df, rows, most, spare in zip(each, ways, limits, spares, strict=True):
            df[~nested] = np.clip(spare * degrees_of_freedom(rows, jacobian[~nested]), 1, most)
    support = Support(_of_both_ways(each, basis, errors, cov_type), nested, alone)
    freedom = None
    with np.errstate(over="ignore", invalid="ignore"):
        if cov_type == "robust":
            errors = with_pooled_floor(problem, equations, errors, drawn[0], support.df)
            df = support.df if estimate.is_robust else _with_skew(ways, jacobian, support)
            df = np.minimum(df, equations.bread_df)
            freedom = _freedom(basis, ways[np.argmax(np.sum(1 / each, axis=1))], df)
        elif cov_type == "iid" and estimate.is_robust:
            freedom = _pooled_freedom(problem, errors.df, len(jacobian), equations.bread_df)
        check_finite(covariance := errors.to_user(basis, cov_type))
    doubts, unreliable = error_doubts(problem, estimate, errors, support, cov_type)
    inference = Inference(
        df=errors.df,
        clusters=errors.clusters,
        unreliable=tuple(np.flatnonzero(unreliable).tolist()),
        effective_clusters=support.df + 1 if cov_type == "CRV1" else None,
        about_means=errors.about_means(basis, covariance),
        freedom=freedom,
    )
    return covariance, inference, doubts


def check_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            "The coefficients or their variances are beyond the range of floating point. Rescale "
            "the response or the predictors."
        )


def _drawn_rows(problem: Problem, estimate: Estimate, equations: Equations) -> list[DrawnRows]:
    """The subsample under each grouping of its clusters, or once if there are none."""
    rows, drawn = problem.rows, problem.subsample
    columns = rows.X, equations.weights, equations.shares, drawn.probability, problem.unit_leverages
    ways = [None] if drawn.rows.clusters is None else groupings(drawn.rows.clusters)
    own, intercept = estimate.drawn, float(not estimate.absorbs)
    return [DrawnRows(*columns, own.scores, own.curvatures, keys, intercept) for keys in ways]


@np.errstate(all="ignore")
def _of_both_ways(each: Array, basis: Basis, errors: Covariance, cov_type: str) -> Array:
    """Welch's rule: a way of few clusters costs little if it adds little of the variance."""
    if not errors.parts or cov_type == "CRV1":
        return each.min(axis=0)
    a, b, both = map(basis.variances_to_user, errors.parts)
    shares = np.array([a, b]) / np.max([a + b - both, a, b], axis=0)
    df = np.nan_to_num(1 / np.sum(shares**2 / each, axis=0))
    return np.clip(df, each.min(axis=0), each.max(axis=0))


def _freedom(basis: Basis, rows: DrawnRows, df: Array) -> Freedom:
    if df.min() > _DF_PER_TERM * len(df):
        return Freedom(df)
    matrices = [basis.covariance_to_user(matrix) for matrix in leveraged_variance(rows)]
    if not np.isfinite(matrices).all():
        return Freedom(df)
    return Freedom(df, matrices[0], matrices[1], degrees_of_all_slopes(rows))


def _pooled_freedom(
    problem: Problem, most: float, width: int, limit: Array | float
) -> Freedom | None:
    """A few heavy rows decide the noise that all terms share. None if weights cost little."""
    leverages = problem.leverages(problem.shares)
    df = degrees_of_mean_square(problem.weights, problem.shares, leverages)
    each = np.minimum(np.full(width, df), limit)
    return Freedom(each) if each.min() < min(0.99 * most, MANY) else None


def _with_skew(ways: list[DrawnRows], jacobian: Array, support: Support) -> Array:
    df, free = support.df.copy(), ~support.nested
    added = np.max([cost_of_skew(rows, jacobian[free]) for rows in ways], axis=0)
    df[free] = np.maximum(df[free] / (1 + df[free] * added), 1)
    return df


def _fitted_exactly(problem: Problem, errors: Covariance) -> tuple[Array, Array]:
    """The coefficients whose noise no residual shows: effects nested in clusters, and others.

    Effects are nested if most clusters have one, and the term compares such clusters.
    """
    terms = np.unique(["", *problem.data.design.terms], return_inverse=True)[1]
    nested, alone = np.zeros((2, len(terms)), bool)
    for hidden, count in zip(errors.hidden, errors.clusters, strict=True):
        is_effect = np.zeros(len(terms), bool)
        if 2 * hidden.exact > count:
            is_effect = np.isin(terms, [terms[0], *terms[hidden.behind > 1]])
        nested |= is_effect & (hidden.behind > 0)
        alone |= ~is_effect & (hidden.behind > 0)
    return nested, alone & ~nested
