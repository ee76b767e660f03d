"""The types that all of the mathematics shares."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


Sums: TypeAlias = Any
"""A matrix of sums: a NumPy array, or a SciPy sparse one if most of its cells are empty."""


class Loss(Protocol):
    """A convex function of the coefficients, known by its derivatives."""

    def gradient(self, coef: Array) -> Array: ...

    def hessian(self, coef: Array) -> Array: ...
