"""Damped Newton-Raphson for convex losses, with an optional proximal term.

The line search uses derivatives, never the loss's value: with one response of 1e300, that value
has no digits left to compare, while the gradient is as precise as ever.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np
from scipy.optimize import brentq

from ..algebra.definite import Definite, floored
from ..compiled import jitable
from ..types import Array, Loss

_ROUNDING = 1e-14


class Proximal(Protocol):
    """A convex penalty or constraint that is added to a loss."""

    @property
    def longest_step(self) -> float:
        """The most that a line search may lengthen a step."""

    def direction(self, coef: Array, gradient: Array, hessian: Definite) -> Array:
        """The step that minimises the loss's quadratic model plus this term."""

    def slope(self, coef: Array, direction: Array, length: float) -> float:
        """This term's derivative along ``direction``, ``length`` steps from ``coef``."""


class Unpenalised:
    longest_step = 1e12

    def direction(self, coef: Array, gradient: Array, hessian: Definite) -> Array:
        return -hessian.solve(gradient)

    def slope(self, coef: Array, direction: Array, length: float) -> float:
        return 0.0


UNPENALISED = Unpenalised()


@dataclass(frozen=True)
class Solution:
    coef: Array
    converged: bool
    hessian: Definite


def minimise(
    loss: Loss,
    start: Array,
    tol: float,
    ridge: float,
    proximal: Proximal = UNPENALISED,
    hessian: Definite | None = None,
    max_steps: int = 200,
) -> Solution:
    """Step from ``start`` until no coefficient would move by more than ``tol``.

    ``ridge`` is the least curvature assumed, so that flat directions get a finite step. A
    Hessian, ``hessian`` included, is kept for as long as full steps shrink quickly with it.
    """
    coef, gradient = start, loss.gradient(start)
    previous = np.inf
    for _ in range(max_steps):
        if hessian is not None:
            direction = proximal.direction(coef, gradient, hessian)
        if hessian is None or np.abs(direction).max() > previous / 4:
            hessian = Definite(floored(loss.hessian(coef), ridge))
            direction = proximal.direction(coef, gradient, hessian)
        size = np.abs(direction).max()
        # The second test stops where the loss is flat, and the step is only rounding error.
        if size <= tol or direction @ hessian.matrix @ direction <= _ROUNDING**2 / ridge:
            return Solution(coef + direction, True, hessian)
        length, gradient = line_search(loss, proximal, coef, gradient, direction)
        moved = coef + length * direction
        if np.array_equal(moved, coef):  # the minimum, to the last digit
            return Solution(coef, True, hessian)
        coef, previous = moved, size if length == 1 else 0.0
    assert hessian is not None
    return Solution(coef, False, hessian)


def line_search(
    loss: Loss, proximal: Proximal, coef: Array, gradient: Array, direction: Array
) -> tuple[float, Array]:
    """A step length at which the slope has nearly levelled out, and the gradient there."""

    @cache
    def gradient_at(length: float) -> Array:
        return loss.gradient(coef + length * direction) if length else gradient

    def slope(length: float) -> float:
        return float(gradient_at(length) @ direction) + proximal.slope(coef, direction, length)

    length = level_point(slope, proximal.longest_step)
    return length, gradient_at(length)


def level_point(slope: Callable[[float], float], longest: float) -> float:
    """A point in ``[0, longest]`` near the root of an increasing ``slope``; 1 if that will do."""
    descent = -slope(0.0)
    if not descent > 0:
        return 0.0

    def excess(length: float) -> float:
        ratio = slope(length) / descent
        return 0.0 if -0.4 <= ratio <= 0.1 else ratio

    low, high = 0.0, 1.0
    while excess(high) < 0 and high < longest:
        low, high = high, min(4 * high, longest)
    if excess(high) <= 0:
        return high
    return float(brentq(excess, low, high, xtol=1e-15, rtol=1e-6, disp=False))


class Solver(Protocol):
    """Minimises a loss, plus any penalty, to within ``tol`` in each coefficient.

    ``length_scale`` is one over the loss's usual curvature.
    """

    def __call__(
        self,
        loss: Loss,
        start: Array,
        tol: float,
        length_scale: float,
        hessian: Definite | None = None,
    ) -> Solution: ...


def unpenalised(
    loss: Loss, start: Array, tol: float, length_scale: float, hessian: Definite | None = None
) -> Solution:
    return minimise(loss, start, tol, least_curvature(length_scale), hessian=hessian)


@jitable
def least_curvature(length_scale: float) -> float:
    """Far below a loss's usual curvature in working coordinates."""
    return 1e-6 / length_scale


@jitable
def above_rounding(tol: float, coef: Array) -> float:
    """The tolerance, or what rounding in the residuals allows if that is more."""
    return max(tol, 1e-14 * float(np.abs(coef).sum()))
