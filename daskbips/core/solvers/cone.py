"""The constraint that a symmetric matrix, packed into a vector, is positive semi-definite."""

from math import isqrt

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigvalsh

from ..algebra.definite import Definite
from ..types import Array


def pack(matrix: Array) -> Array:
    """The upper triangle, scaled so that dot products equal those of the matrices."""
    j, k = np.triu_indices(len(matrix))
    return matrix[j, k] * np.where(j == k, 1.0, np.sqrt(2))


def unpack(packed: Array) -> Array:
    size = isqrt(2 * len(packed))
    j, k = np.triu_indices(size)
    matrix = np.empty((size, size))
    matrix[j, k] = matrix[k, j] = packed / np.where(j == k, 1.0, np.sqrt(2))
    return matrix


class SemidefiniteCone:
    """A proximal term. Steps end inside the cone, so any shorter step does too."""

    longest_step = 1.0

    def direction(self, coef: Array, gradient: Array, hessian: Definite) -> Array:
        """Minimise the quadratic model on the cone, by a primal-dual interior point method.

        At the solution the model's gradient is semi-definite too, and orthogonal to the matrix.
        """
        primal, matrix = unpack(coef), hessian.matrix
        size = len(primal)
        primal += np.eye(size) * (np.trace(primal) / size + 1e-3)
        dual = np.eye(size) * (np.linalg.norm(gradient + matrix @ (pack(primal) - coef)) + 1e-9)
        for _ in range(60):
            gap = np.sum(primal * dual) / size
            model_gradient = gradient + matrix @ (pack(primal) - coef)
            change = pack(primal) - coef
            enough = 1e-6 * (change @ matrix @ change) / size + 1e-15 * np.trace(matrix) / size**2
            if gap <= enough:
                break
            try:
                primal, dual = _towards_centre(primal, dual, 0.15 * gap, model_gradient, matrix)
            except np.linalg.LinAlgError:  # as near the boundary as the digits allow
                break
        return pack(primal) - coef

    def slope(self, coef: Array, direction: Array, length: float) -> float:
        return 0.0


def _towards_centre(
    primal: Array, dual: Array, gap: float, model_gradient: Array, hessian: Array
) -> tuple[Array, Array]:
    """One Newton step towards ``dual = model_gradient`` and ``primal @ dual = gap I``."""
    inverse = np.linalg.inv(primal)
    coupling, centring = _symmetric_kronecker(inverse, dual), gap * pack(inverse)
    step = cho_solve(cho_factor(hessian + coupling), centring - model_gradient)
    moves = unpack(step), unpack(centring - coupling @ step) - dual
    length = min(_room(primal, moves[0]), _room(dual, moves[1]))
    return primal + length * moves[0], dual + length * moves[1]


def _symmetric_kronecker(a: Array, b: Array) -> Array:
    """The map ``M -> (a M b + b M a) / 2`` on packed matrices."""
    j, k = np.triu_indices(len(a))
    orders = ((j, k), (k, j))
    terms = (a[np.ix_(p, r)] * b[np.ix_(q, s)] for p, q in orders for r, s in orders)
    lengths = pack(np.ones_like(a))
    return np.outer(lengths, lengths / 4) * sum(terms)


def _room(matrix: Array, move: Array) -> float:
    """Most of the way to the cone's boundary, and at most a full step."""
    return 0.95 / max(-eigvalsh(move, matrix)[0], 0.95)
