"""The ready pairwise losses, written with matrix products so that a pair costs a few flops."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..algebra.rows import Rows
from ..solvers.cone import pack, unpack
from ..types import Array


@dataclass(frozen=True)
class LogisticRanking:
    """``log(1 + exp(-sign(y_a - y_b) (x_a - x_b)ᵀ theta))`` if the labels differ, else 0."""

    cells_per_pair: int = 1
    group_size: int = 512

    def row_gradients(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        order, wrong = self._misranking(theta, a, b)
        slopes = -order * wrong * pairs
        return slopes.sum(axis=1)[:, None] * a.array - slopes @ b.array

    def hessian(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        order, wrong = self._misranking(theta, a, b)
        curvatures = np.abs(order) * wrong * (1 - wrong) * pairs
        cross = a.array.T @ curvatures @ b.array
        return (
            a.array.T * curvatures.sum(axis=1) @ a.array
            + b.array.T * curvatures.sum(axis=0) @ b.array
            - cross
            - cross.T
        )

    def _misranking(self, theta: Array, a: Rows, b: Rows) -> tuple[Array, Array]:
        order = np.sign(a.y[:, None] - b.y)
        return order, expit(order * (b.array @ theta - (a.array @ theta)[:, None]))


@dataclass(frozen=True)
class LogisticMetric:
    """``log(1 + exp(-t (1 - d)))``: ``t`` is 1 for equal labels and -1 otherwise.

    ``d = (x_a - x_b)ᵀ M (x_a - x_b)``, and ``theta`` is ``M`` packed.
    """

    cells_per_pair: int = 1
    group_size: int = 96

    def row_gradients(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        alike, wrong = self._misjudging(theta, a, b)
        slopes = alike * wrong * pairs
        own = slopes.sum(axis=1)[:, None] * a.array - 2 * slopes @ b.array
        return _packed_products(a.array, own) + slopes @ _packed_products(b.array, b.array)

    def hessian(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        wrong = self._misjudging(theta, a, b)[1]
        roots = np.sqrt(wrong * (1 - wrong) * pairs)
        total = np.zeros((len(theta), len(theta)))
        for start in range(0, len(a), 16):
            gaps = (a.array[start : start + 16, None] - b.array).reshape(-1, a.array.shape[1])
            features = _packed_products(gaps, gaps) * roots[start : start + 16].reshape(-1, 1)
            total += features.T @ features
        return total

    def _misjudging(self, theta: Array, a: Rows, b: Rows) -> tuple[Array, Array]:
        metric = unpack(theta)
        left, right = a.array @ metric, b.array @ metric
        own = np.sum(left * a.array, axis=1)[:, None] + np.sum(right * b.array, axis=1)
        alike = np.where(a.y[:, None] == b.y, 1.0, -1.0)
        return alike, expit(alike * (own - 2 * left @ b.array.T - 1))


def _packed_products(u: Array, v: Array) -> Array:
    """Each row's symmetrised outer product, packed."""
    j, k = np.triu_indices(u.shape[1])
    return (u[:, j] * v[:, k] + u[:, k] * v[:, j]) * (pack(np.ones((u.shape[1],) * 2)) / 2)
