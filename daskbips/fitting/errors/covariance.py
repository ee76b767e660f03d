"""From the equations that a fit solves to the covariance that it reports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.basis import Basis
from ...core.algebra.definite import semidefinite
from ...core.inference.clustered import with_variances
from ...core.inference.leverage import RowScores
from ...core.inference.sandwich import sandwich
from ...core.types import Array
from ...results.fit import AboutMeans
from ..preparing.problem import Problem
from .clustering import Clustering

_NEGLIGIBLE = 1e-3  # a leverage


@dataclass(frozen=True)
class Equations:
    """A fit sets one sum over ``count`` rows to zero for each coefficient, the intercept first.

    Its error is ``bread`` times the noise in those sums, plus an error of covariance ``extra``.
    That noise has the ``variance`` of independent rows; if there are ``clusterings``, it has
    theirs, and ``variance`` is only what a draw adds.

    The rest is about the drawn rows. ``shares`` are theirs of the weight in the loss. A fit follows
    its own rows, and so makes their squared scores too small by ``hidden``. ``noise_of`` gives the
    sums' variance that comes of any such squares.

    If a variance can cancel to nothing, ``least_share`` of the largest is the least to believe.
    """

    count: int
    bread: Array
    variance: Array
    clusterings: Sequence[Clustering]
    shares: Array
    hidden: Array
    noise_of: Callable[[Array], Array]
    extra: Array | float = 0.0
    least_share: float = 0.0


@dataclass(frozen=True)
class Covariance:
    """The ``matrix`` in working coordinates, and Student's degrees of freedom for it.

    ``leveraged`` is the same with each row's part multiplied by its leverage, unless those are all
    negligible. With two ways of ``clusters``, ``parts`` has the matrix under each grouping.
    ``vanished`` marks the user's coefficients whose variances were lost in rounding.
    """

    matrix: Array
    df: int
    leveraged: Array | None = None
    clusters: tuple[int, ...] = ()
    parts: tuple[Array, ...] = ()
    vanished: Array | bool = False

    def to_user(self, basis: Basis) -> Array:
        """Making two ways semidefinite changes every variance, so each is given its own again."""
        matrix = basis.covariance_to_user(self.matrix)
        if not self.parts:
            return matrix
        a, b, both = self.parts
        return with_variances(matrix, basis.variances_to_user(a + b - both))

    def about_means(self, basis: Basis, reported: Array) -> AboutMeans | None:
        """None if the ``reported`` covariance is no longer this matrix's."""
        if self.parts and not np.allclose(
            basis.variances_to_user(self.matrix), reported.diagonal(), 1e-6, 0
        ):
            return None
        first = self.matrix[0]
        return AboutMeans(basis.centre, np.append(first[0], basis.transform @ first[1:]))


def covariance_of(
    problem: Problem, equations: Equations, drawn: RowScores, cov_type: str
) -> Covariance:
    leverages = problem.leverages(equations.shares)
    if equations.clusterings:
        found = _clustered(problem, equations, leverages, cov_type)
    else:
        found = _independent(equations, drawn, leverages, cov_type)
    if not equations.least_share:
        return found
    least = equations.least_share * found.matrix.diagonal().max() * np.eye(len(found.matrix))
    with np.errstate(over="ignore", invalid="ignore"):
        vanished = problem.basis.variances_to_user(found.matrix - least) < 0
    if not vanished.any():
        return found
    parts = tuple(part + least for part in found.parts)
    return replace(found, matrix=found.matrix + least, parts=parts, vanished=vanished)


def _independent(
    equations: Equations, drawn: RowScores, leverages: Array, cov_type: str
) -> Covariance:
    bread, variance, leveraged = equations.bread, equations.variance, None
    if cov_type == "robust":
        variance = variance + equations.noise_of(equations.hidden)
        if leverages.max() > _NEGLIGIBLE:
            squares = drawn.scores**2 + equations.hidden
            leveraged = bread @ equations.noise_of(leverages * squares) @ bread.T
    df = equations.count - len(bread)
    return Covariance(sandwich(bread, variance, equations.extra), df, leveraged)


def _clustered(
    problem: Problem, equations: Equations, leverages: Array, cov_type: str
) -> Covariance:
    """With Stata's factor, ``G / (G - 1) × (n - 1) / (n - k)``.

    "CRV1" is just that, with the lesser ``G`` of two ways throughout, as in fixest. Otherwise rows
    of high leverage add what they hide; for the others, the factor does.
    """
    bread, rest, n = equations.bread, equations.variance, problem.data.survey.count
    counts = tuple(own.count for own in equations.clusterings[:2])
    if cov_type == "robust":
        rest = rest + equations.noise_of(equations.hidden * leverages)
    parts = []
    for own in equations.clusterings:
        count = min(counts) if cov_type == "CRV1" else own.count
        factor = count / (count - 1) * (n - 1) / (n - len(bread))
        parts.append(sandwich(bread, factor * own.variance + rest, equations.extra))
    if len(parts) == 1:
        return Covariance(parts[0], min(counts) - 1, None, counts)
    a, b, both = parts
    matrix = semidefinite(a + b - both, (a + b).diagonal())
    return Covariance(matrix, min(counts) - 1, None, counts, tuple(parts))
