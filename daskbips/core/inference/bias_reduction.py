"""Putting back the noise that a fit hides by following its own rows (Bell and McCaffrey, 2002).

A cluster's share of the Hessian has eigenvalues between zero and one, its leverages. Along each
eigenvector the cluster's sum of scores is stretched until, under the working model, it varies as
much as it would at the true coefficients. That is CR2, and for single rows HC2. Where the leverage
is one nothing is left to stretch, and the working model's variance stands in.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.definite import floored
from ..compiled import jitable
from ..types import Array
from .cluster_leverage import eigenpairs
from .working_model import FITTED_EXACTLY, DrawnRows

_NEARLY_EXACT = 0.9


def hidden_in_rows(rows: DrawnRows) -> Array:
    """What to add to each squared score."""
    leverages = rows.leverages
    others = leverages * (1 - leverages)
    if rows.is_weighted:
        least = rows.shares.min()  # that much of each share needs no draw, as the rows are white
        meat = rows.X.bordered_gram(rows.weights * (rows.shares - least))
        meat += least * np.eye(len(meat))
        root = np.linalg.cholesky(floored(meat, 0.0)[::-1, ::-1])[::-1, ::-1]
        others = np.maximum(rows.squares(root) - leverages**2, 0)
    stretched = (stretch(leverages, others) ** 2 - 1) * rows.scores**2
    # A row that is fitted exactly supplies all of a direction's curvature, which need not be usual.
    assumed = rows.noise * (rows.curvatures / (rows.weights @ rows.curvatures)) ** 2
    return np.where(leverages > FITTED_EXACTLY, assumed, stretched)


@jitable
def stretch(leverages: Any, others: Any) -> Any:
    """A residual has ``1 - leverage`` of its own error, and a variance of ``others`` besides."""
    is_exact = leverages > FITTED_EXACTLY
    return (is_exact + (1 - is_exact) * ((1 - leverages) ** 2 + others)) ** -0.5


@dataclass(frozen=True)
class HiddenInClusters:
    """What to add to the ``variance`` of the equations, and the scores' ``assumed`` one.

    ``exact`` counts the clusters that are fitted exactly in some direction, and ``behind`` how many
    of those each coefficient depends on in that direction.
    """

    variance: Array
    assumed: Array
    exact: int
    behind: Array


def hidden_in_clusters(
    rows: DrawnRows,
    keys: Array,
    sums: Callable[[Array], Array],
    sensitivity: Array,
    jacobian: Array,
    left: Array | None = None,
) -> HiddenInClusters:
    """For the clusters with these ``keys``.

    ``sums`` gives, for positions among the keys, a row with the cluster's sum of scores and then
    its sum in each equation. The equations move with the sums of scores times ``(1, x)``, by their
    ``sensitivity``. The coefficients are ``jacobian`` times the working ones.

    Absorbed effects have ``left`` only a share of each cluster's noise for the slopes to follow.
    That share is approximate, so a leverage near it may be exact. The stretched sum then stands
    only if it shows more noise than the working model does.
    """
    width = len(jacobian)
    stretching, assumed = np.zeros((2, width, width))
    exact, behind = 0, np.zeros(width, int)
    if not len(keys):
        return HiddenInClusters(stretching, assumed, exact, behind)
    rows, mapping = rows.rewhitened()
    back, directions = np.linalg.inv(mapping), _unit_rows(jacobian @ mapping)
    meat = rows.X.bordered_gram(rows.weights * rows.shares) if rows.is_weighted else None
    for places, leverages, vectors, shares in eigenpairs(rows, keys):
        found, noises = sums(places), shares
        along = vectors @ (np.delete(found, 1, axis=1) @ mapping)[:, :, None]
        if left is not None:
            noises, leverages = shares * leverages, np.minimum(leverages / left[places, None], 1)
        if (is_alone := leverages > (FITTED_EXACTLY if left is None else _NEARLY_EXACT)).any():
            counts = _count_behind(leverages, vectors, is_alone, directions)
            exact, behind = exact + int(is_alone.any(axis=1).sum()), behind + counts
            if left is not None:
                rho = rows.correlation
                usual = rows.noise * ((1 - rho) * noises + rho * vectors[:, :, 0] ** 2)
                leverages[is_alone & (along[:, :, 0] ** 2 <= usual * (1 - leverages))] = 1.0
        others = leverages * (1 - leverages)
        if meat is not None:
            everywhere = np.sum(vectors @ meat * vectors, axis=2) / np.maximum(shares, 1e-300)
            others = leverages * np.maximum(everywhere - leverages, 0)
        change = np.sum(along * (stretch(leverages, others) - 1)[:, :, None] * vectors, 1) @ back
        change *= sensitivity
        stretching += (found[:, 1:] + change / 2).T @ change
        is_exact = leverages > FITTED_EXACTLY
        if (has := is_exact.any(axis=1)).any():
            lost, rho = vectors[is_exact], rows.correlation
            # A vector's first entry is its cluster's total weight in that direction.
            shared = np.sum(vectors * (is_exact * vectors[:, :, 0])[:, :, None], axis=1)[has]
            assumed += (1 - rho) * (lost.T * noises[is_exact]) @ lost
            assumed += rho * shared.T @ shared if rho else 0.0
    assumed = rows.noise * back.T @ assumed @ back if exact else assumed
    return HiddenInClusters(stretching + stretching.T, assumed, exact, behind)


def _count_behind(leverages: Array, vectors: Array, is_alone: Array, directions: Array) -> Array:
    """How many of these clusters each coefficient depends on, in a direction that they have alone.

    Other clusters have ``1 - leverage`` of that direction, and so much leaks to any coefficient.
    """
    counts = is_alone.sum(axis=1)[is_alone.any(axis=1)]
    shares = (vectors[is_alone] @ directions.T) ** 2 - np.maximum(1 - leverages[is_alone, None], 0)
    return np.sum(np.add.reduceat(np.maximum(shares, 0), np.cumsum(counts) - counts) > 1e-6, axis=0)


def _unit_rows(matrix: Array) -> Array:
    matrix = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
