"""The mean of any pairwise loss over rows in memory, evaluated in batches of bounded size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..algebra.definite import floored
from ..algebra.rows import Rows
from ..types import Array

_CELLS_PER_BATCH = 2**18


class PairTerm(Protocol):
    """A symmetric loss ``ℓ(a, b; theta)``; ``pairs`` has a weight for each row with each other."""

    @property
    def cells_per_pair(self) -> int:
        """How many numbers an evaluation holds for each pair."""

    @property
    def group_size(self) -> int:
        """With how many partners a row's curvature is well enough known."""

    def row_gradients(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        """``Σ_j pairs_ij ∇ℓ(a_i, b_j)`` for each ``i``."""

    def hessian(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        """``Σ_i Σ_j pairs_ij ∇²ℓ(a_i, b_j)``."""


@dataclass(frozen=True)
class PairLoss:
    """The weighted mean of a term over pairs of different rows, whose weights sum to one."""

    term: PairTerm
    rows: Rows

    def gradient(self, coef: Array) -> Array:
        total = np.zeros(len(coef))
        for a, b, pairs in _triangle(self.term, self.rows):
            total += self.term.row_gradients(coef, a, b, pairs).sum(axis=0)
        return total / self._pair_weight

    def hessian(self, coef: Array) -> Array:
        """From the pairs within random groups: every row counts, at a cost linear in rows."""
        count = max(len(self.rows) // self.term.group_size, 1)
        total, weight = np.zeros((len(coef), len(coef))), 0.0
        for group in np.array_split(np.random.default_rng(0).permutation(len(self.rows)), count):
            for a, b, pairs in _triangle(self.term, self.rows[group]):
                total += self.term.hessian(coef, a, b, pairs)
                weight += pairs.sum()
        return (total + total.T) / (2 * weight)

    def covariance(self, coef: Array, hessian: Array) -> Array:
        """``4 H⁻¹ (Σ w_i² ψ_i ψ_iᵀ) H⁻¹``, where ``ψ_i`` is row ``i``'s mean gradient."""
        rows = self.rows
        own = mean_gradients(self.term, coef, rows, rows, same=True) / self._pair_weight
        influence = rows.w[:, None] * (own - rows.w @ own)
        errors = influence @ np.linalg.inv(floored(hessian, 0.0))
        return 4 * errors.T @ errors

    @property
    def _pair_weight(self) -> float:
        return float(1 - self.rows.w @ self.rows.w)


@dataclass(frozen=True)
class GradientScore:
    """``w ‖ψ(row) @ matrix‖``, with ``ψ`` a row's mean gradient against the pilot.

    Drawing in proportion to it minimises the trace of the gradient's covariance under
    ``matrix``, as in the paper's optimality theorem.
    """

    term: PairTerm
    theta: Array
    pilot: Rows
    matrix: Array | None

    def __call__(self, rows: Rows) -> Array:
        norms = np.empty(len(rows))
        step = max(_CELLS_PER_BATCH // len(self.theta), 1)
        for start in range(0, len(rows), step):
            psi = mean_gradients(self.term, self.theta, rows[start : start + step], self.pilot)
            psi = psi if self.matrix is None else psi @ self.matrix
            norms[start : start + step] = np.linalg.norm(psi, axis=1)
        return rows.w * norms


def mean_gradients(
    term: PairTerm, theta: Array, rows: Rows, partners: Rows, same: bool = False
) -> Array:
    """``Σ_j w_j ∇ℓ(row_i, partner_j)``; if the two are the ``same``, without ``j = i``."""
    sums, side = np.zeros((len(rows), len(theta))), _side(term)
    for i in range(0, len(rows), side):
        a = rows[i : i + side]
        for j in range(0, len(partners), side):
            b = partners[j : j + side]
            pairs = np.tile(b.w, (len(a), 1))
            if same and i == j:
                np.fill_diagonal(pairs, 0.0)
            sums[i : i + side] += term.row_gradients(theta, a, b, pairs)
    return sums


def _triangle(term: PairTerm, rows: Rows) -> Iterator[tuple[Rows, Rows, Array]]:
    """Batches that cover every pair of different rows, using the symmetry to halve the work."""
    side = _side(term)
    for i in range(0, len(rows), side):
        for j in range(i, len(rows), side):
            a, b = rows[i : i + side], rows[j : j + side]
            pairs = np.outer(a.w, b.w if i == j else 2 * b.w)
            if i == j:
                np.fill_diagonal(pairs, 0.0)
            yield a, b, pairs


def _side(term: PairTerm) -> int:
    return int(np.clip(np.sqrt(_CELLS_PER_BATCH / term.cells_per_pair), 16, 256))
