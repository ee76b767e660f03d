"""A weighted lasso as a proximal term, and its exact minimum under a quadratic loss."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky

from ..algebra.definite import Definite
from ..compiled import compiled, inlined
from ..types import Array

_SWEEPS = 5


@dataclass(frozen=True)
class WeightedLasso:
    """The proximal term ``Σ weights_j |b_j|``."""

    weights: Array
    longest_step: float = 1.0

    def direction(self, coef: Array, gradient: Array, hessian: Definite) -> Array:
        """Coordinate descent guesses the support, and an active set method then makes it exact.

        Descent alone would crawl on collinear columns, or under a narrow kernel.
        """
        matrix, new, at_new = hessian.matrix, coef.copy(), gradient.copy()
        _descend(matrix, self.weights, coef=new, gradient=at_new)
        support, root = np.flatnonzero(new), np.zeros(matrix.shape)
        root[: len(support), : len(support)] = cholesky(
            matrix[np.ix_(support, support)], check_finite=False
        )
        _active_set(matrix, self.weights, support, coef=new, gradient=at_new, root=root)
        return new - coef

    def slope(self, coef: Array, direction: Array, length: float) -> float:
        point = coef + length * direction
        at_zero = np.sign(direction) if length == 0 else -np.sign(direction)
        return float((self.weights * np.where(point == 0, at_zero, np.sign(point))) @ direction)

    def gap(self, coef: Array, gradient: Array) -> float:
        """By how much the optimality conditions fail."""
        off = np.abs(gradient + self.weights * np.sign(coef))
        return float(np.max(off - self.weights * (coef == 0)))


@inlined
def _add_row(row: Array, multiple: float, total: Array) -> None:
    for k in range(len(total)):
        total[k] += multiple * row[k]


@compiled
def _descend(hessian: Array, weights: Array, coef: Array, gradient: Array) -> None:
    for _ in range(_SWEEPS):
        for j in range(len(coef)):
            free = coef[j] * hessian[j, j] - gradient[j]
            new = np.sign(free) * max(abs(free) - weights[j], 0.0) / hessian[j, j]
            if new != coef[j]:
                _add_row(hessian[j], new - coef[j], gradient)
                coef[j] = new


@inlined
def _solve_lower(root: Array, size: int, x: Array) -> None:
    """``rootᵀ x = b``, in place."""
    for i in range(size):
        x[i] /= root[i, i]
        _add_row(root[i, i + 1 : size], -x[i], x[i + 1 : size])


@inlined
def _solve_upper(root: Array, size: int, x: Array) -> None:
    for i in range(size - 1, -1, -1):
        row, rest, total = root[i, i + 1 : size], x[i + 1 : size], 0.0
        for k in range(len(row)):
            total += row[k] * rest[k]
        x[i] = (x[i] - total) / root[i, i]


@inlined
def _remove(root: Array, size: int, place: int) -> None:
    """Take one column out of a Cholesky factor, and rotate it back into a triangle."""
    for i in range(size):
        for k in range(max(place, i - 1), size - 1):
            root[i, k] = root[i, k + 1]
    for i in range(place, size - 1):
        upper, lower = root[i, i : size - 1], root[i + 1, i : size - 1]
        length = np.hypot(upper[0], lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for k in range(len(upper)):
            upper[k], lower[k] = (
                cosine * upper[k] + sine * lower[k],
                cosine * lower[k] - sine * upper[k],
            )


@compiled
def _active_set(
    hessian: Array, weights: Array, support: Array, coef: Array, gradient: Array, root: Array
) -> None:
    """Solve on the support with its signs. Drop a slope that reaches zero, or else add the best.

    The upper Cholesky ``root`` of the support's Hessian follows, so a change costs its square.
    """
    count, size = len(coef), len(support)
    order, signs, step = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    for i in range(size):
        order[i], signs[support[i]] = support[i], np.sign(coef[support[i]])
    for _ in range(10 * count + 20):
        for i in range(size):
            step[i] = -gradient[order[i]] - weights[order[i]] * signs[order[i]]
        _solve_lower(root, size, step)
        _solve_upper(root, size, step)
        length, leaving = 1.0, -1
        for i in range(size):
            j = order[i]
            if weights[j] > 0 and step[i] * signs[j] < 0 and -coef[j] / step[i] <= length:
                length, leaving = max(-coef[j] / step[i], 0.0), i
        for i in range(size):
            coef[order[i]] += length * step[i]
            _add_row(hessian[order[i]], length * step[i], gradient)
        if leaving >= 0:
            # One that leaves as it enters would enter again, so it keeps its sign as a mark.
            coef[order[leaving]], signs[order[leaving]] = 0.0, signs[order[leaving]] * (length == 0)
            _remove(root, size, leaving)
            for i in range(leaving, size - 1):
                order[i] = order[i + 1]
            size -= 1
            continue
        excess, entering = 1e-12, -1
        for j in range(count):
            if signs[j] == 0 and abs(gradient[j]) - weights[j] > excess:
                excess, entering = abs(gradient[j]) - weights[j], j
        if entering < 0:
            return
        for i in range(size):
            step[i] = hessian[entering, order[i]]
        _solve_lower(root, size, step)
        left = hessian[entering, entering]
        for i in range(size):
            root[i, size], left = step[i], left - step[i] ** 2
        root[size, size] = np.sqrt(max(left, 1e-14 * hessian[entering, entering]))
        order[size], signs[entering], size = entering, -np.sign(gradient[entering]), size + 1
