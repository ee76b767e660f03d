"""From the equations that a fit solves to the covariance that it reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.basis import Basis
from ...core.algebra.definite import semidefinite
from ...core.inference.bias_reduction import HiddenInClusters, hidden_in_clusters, hidden_in_rows
from ...core.inference.clustered import with_variances
from ...core.inference.sandwich import sandwich
from ...core.inference.working_model import DrawnRows
from ...core.types import Array
from ...results.fit import AboutMeans
from ..preparing.problem import Problem
from .clustering import Clustering


@dataclass(frozen=True)
class Equations:
    """A fit sets one sum over ``count`` rows to zero for each coefficient, the intercept first.

    Its error is ``bread`` times the noise in those sums, plus an error of covariance ``extra``.
    That noise has the ``variance`` of independent rows; if there are ``clusterings``, it has
    theirs, and ``variance`` is only what a draw adds.

    The drawn rows have these ``shares`` of the weight in the loss, and stand for these ``weights``.
    When the fit moves, each equation changes by its ``sensitivity`` times the change in the sum of
    ``score × (1, x)``, and a score by the mean ``curvature``.

    If a variance can cancel to nothing, ``least_share`` of the largest is the least to believe.
    With absorbed effects there is no intercept to report, and ``absorbed`` counts the others.
    A bread that rests on few rows leaves each coefficient at most ``bread_df`` degrees of freedom.
    """

    count: int
    bread: Array
    variance: Array
    clusterings: Sequence[Clustering]
    weights: Array
    shares: Array
    sensitivity: Array
    curvature: float
    extra: Array | float = 0.0
    least_share: float = 0.0
    absorbed: int | None = None
    bread_df: Array | float = np.inf

    @property
    def df(self) -> int:
        return self.count - len(self.bread) - (self.absorbed or 0)


@dataclass(frozen=True)
class Covariance:
    """The ``matrix`` in working coordinates, and the residual degrees of freedom.

    With two ways of ``clusters``, ``parts`` has the matrix under each grouping. ``hidden`` is what
    the fit hides in each way's clusters. ``vanished`` marks the user's coefficients whose variances
    were lost in rounding, and ``too_quiet`` those far under a floor that they could not be given.
    """

    matrix: Array
    df: int
    clusters: tuple[int, ...] = ()
    parts: tuple[Array, ...] = ()
    hidden: tuple[HiddenInClusters, ...] = ()
    vanished: Array | bool = False
    too_quiet: Array | bool = False

    def to_user(self, basis: Basis, cov_type: str) -> Array:
        """Making two ways semidefinite changes every variance, so each is given its own again.

        That is a difference, which few clusters can make far too small. So a "robust" one is at
        least that of either way alone (MacKinnon, Nielsen and Webb, 2024).
        """
        matrix = basis.covariance_to_user(self.matrix)
        if not self.parts:
            return matrix
        a, b, both = map(basis.variances_to_user, self.parts)
        variances = a + b - both if cov_type == "CRV1" else np.max([a + b - both, a, b], axis=0)
        return with_variances(matrix, variances)

    def about_means(self, basis: Basis, reported: Array) -> AboutMeans | None:
        """None if the ``reported`` covariance is no longer this matrix's."""
        if self.parts and not np.allclose(
            basis.variances_to_user(self.matrix), reported.diagonal(), 1e-6, 0
        ):
            return None
        first = self.matrix[0]
        return AboutMeans(basis.centre, np.append(first[0], basis.transform @ first[1:]))


def covariance_of(
    problem: Problem, equations: Equations, drawn: Sequence[DrawnRows], cov_type: str
) -> Covariance:
    """``drawn`` has the rows under each grouping of the clusters, or once if there are none."""
    if equations.clusterings:
        found = _clustered(problem, equations, drawn, cov_type)
    else:
        found = _independent(equations, drawn[0], cov_type)
    if not equations.least_share:
        return found
    least = equations.least_share * found.matrix.diagonal().max() * np.eye(len(found.matrix))
    with np.errstate(over="ignore", invalid="ignore"):
        vanished = problem.basis.variances_to_user(found.matrix - least) < 0
    if not vanished.any():
        return found
    parts = tuple(part + least for part in found.parts)
    return replace(found, matrix=found.matrix + least, parts=parts, vanished=vanished)


def _independent(equations: Equations, rows: DrawnRows, cov_type: str) -> Covariance:
    bread, variance = equations.bread, equations.variance
    if cov_type == "robust":
        hidden = rows.weights * rows.shares * hidden_in_rows(rows)
        added = rows.X.bordered_gram(hidden)
        variance = variance + added * np.outer(equations.sensitivity, equations.sensitivity)
    return Covariance(sandwich(bread, variance, equations.extra), equations.df)


def _clustered(
    problem: Problem, equations: Equations, drawn: Sequence[DrawnRows], cov_type: str
) -> Covariance:
    """Reduced in bias; or for "CRV1" with Stata's factor, ``G / (G - 1) × (n - 1) / (n - k)``.

    There ``G`` is the lesser of two ways throughout, as in fixest.
    """
    bread, n, jacobian = equations.bread, equations.count, problem.basis.jacobian
    counts = tuple(own.count for own in equations.clusterings[:2])
    factor = min(counts) / (min(counts) - 1) * (n - 1) / max(equations.df, 1)
    parts, hidden = [], []
    for own, rows in zip(equations.clusterings, drawn, strict=True):
        rows, keys = replace(rows, shares=problem.shares), own.products.kept.keys
        settings = equations.sensitivity, jacobian, own.left
        found = hidden_in_clusters(rows, keys, own.kept_sums, *settings)
        if cov_type == "CRV1":
            variance, extra = factor * own.variance, equations.extra
        else:
            variance = own.variance + found.variance
            extra = equations.extra + found.assumed / equations.curvature**2
        parts.append(sandwich(bread, variance + equations.variance, extra))
        hidden.append(found)
    if len(parts) == 1:
        return Covariance(parts[0], min(counts) - 1, counts, (), tuple(hidden))
    a, b, both = parts
    matrix = semidefinite(a + b - both, (a + b).diagonal())
    return Covariance(matrix, min(counts) - 1, counts, tuple(parts), tuple(hidden[:2]))
