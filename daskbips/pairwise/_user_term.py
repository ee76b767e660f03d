"""A user's loss function as a term that the batched loss can evaluate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.algebra.rows import Rows
from ..core.types import Array

LossFunction = Callable[[Array, Array, Array, Array, Array], tuple[Array, Array]]

_STEP = 1e-5


@dataclass(frozen=True)
class UserTerm:
    """``function`` of the parameters ``units * theta``, so that a step of one is a natural size."""

    function: LossFunction
    units: Array
    width: int
    group_size: int = 256

    @property
    def cells_per_pair(self) -> int:
        return len(self.units) + self.width

    def row_gradients(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        first, second, weights, owners = _listed(a, b, pairs)
        gradients = self.evaluate(theta, first, second)[1] * weights[:, None]
        return np.column_stack([np.bincount(owners, g, len(a)) for g in gradients.T])

    def hessian(self, theta: Array, a: Rows, b: Rows, pairs: Array) -> Array:
        """Central differences of the gradient."""
        first, second, weights, _ = _listed(a, b, pairs)
        return _differences(lambda point: weights @ self.evaluate(point, first, second)[1], theta)

    def evaluate(self, theta: Array, a: Rows, b: Rows) -> tuple[Array, Array]:
        shapes = (len(a),), (len(a), len(theta))
        if not len(a):
            return np.empty(shapes[0]), np.empty(shapes[1])
        result = self.function(self.units * theta, a.array, a.y, b.array, b.y)
        if not isinstance(result, tuple) or tuple(map(np.shape, result)) != shapes:
            raise ValueError(
                "loss must return a tuple (values, gradients), of shapes (m,) and "
                f"(m, {len(theta)}) for m pairs. For another number of parameters, pass start."
            )
        if not np.isfinite(result[1]).all():
            raise ValueError(
                f"loss returned a gradient that is not finite at theta = {self.units * theta}. "
                "Parametrise it so that every theta is valid, and guard it against overflow."
            )
        return result[0], result[1] * self.units

    def check(self, theta: Array, rows: Rows) -> None:
        """Refuse a loss that is not symmetric, or a gradient that is not the loss's."""
        a, b = rows, rows[np.roll(np.arange(len(rows)), len(rows) // 2)]
        values, gradients = self.evaluate(theta, a, b)
        size = np.abs(values).mean()
        if not np.allclose(values, self.evaluate(theta, b, a)[0], 1e-6, 1e-9 * size):
            raise ValueError(
                "loss is not symmetric: swapping its two rows changed it. Return the mean of the "
                "two orders."
            )
        numerical = _differences(lambda point: self.evaluate(point, a, b)[0], theta).T
        scale = np.abs(numerical).mean(axis=0) + np.abs(gradients).mean(axis=0) + 1e-6 * size
        wrong = np.abs(numerical - gradients).mean(axis=0) > 0.02 * scale
        if wrong.any():
            raise ValueError(
                f"The gradient that loss returns for parameter {wrong.argmax()} is not the "
                "derivative of its values. Check its sign and its factors."
            )


def _listed(a: Rows, b: Rows, pairs: Array) -> tuple[Rows, Rows, Array, Array]:
    """The pairs that have a weight, so that a row is never paired with itself."""
    i, j = np.nonzero(pairs)
    return a[i], b[j], pairs[i, j], i


def _differences(function: Callable[[Array], Array], theta: Array) -> Array:
    steps = np.diag(_STEP + 1e-8 * np.abs(theta))
    return np.array([(function(theta + s) - function(theta - s)) / (2 * s.max()) for s in steps])
