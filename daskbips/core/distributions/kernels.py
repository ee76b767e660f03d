"""Smoothing kernels, each a piecewise polynomial so that one engine sums them all."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ..types import Array

KERNELS = ("epanechnikov", "gaussian")
UNIFORM = "uniform"
"""That of quantile regression, whose bandwidth is its whole width. It has no `pieces`."""


@dataclass(frozen=True)
class Kernel:
    """The smoothed absolute value ``L_h = |.| * K_h``, where ``h`` is the bandwidth."""

    name: str
    bandwidth: float


@dataclass(frozen=True)
class Pieces:
    """``L``, ``L'`` and ``L''`` at bandwidth one, between ``breaks``.

    Each row holds one piece's coefficients, lowest power first, about the piece's middle.
    Beyond the breaks ``L'`` is the sign and ``L''`` is zero.
    """

    breaks: Array
    slope: Array
    curvature: Array
    value: Array


@cache
def pieces(name: str) -> Pieces:
    if name == "epanechnikov":
        return _from_density(np.array([-1.0, 1.0]), [Polynomial([1.0, 0.0, -1.0])])
    # Four pieces of degree 12 leave an error below 1e-6 in both L' and L''.
    breaks = np.linspace(-6.0, 6.0, 5)
    return _from_density(breaks, [_bell_about(middle) for middle in breaks[:-1] + 1.5])


def _bell_about(middle: float) -> Polynomial:
    fit = Chebyshev.interpolate(lambda u: np.exp(-((u + middle) ** 2) / 2), 12, domain=[-1.5, 1.5])
    return fit.convert(kind=Polynomial)


def _from_density(breaks: Array, shapes: list[Polynomial]) -> Pieces:
    """Scale ``shapes`` to ``L'' = 2 K`` and integrate, so that ``L'`` runs from -1 to 1."""
    half = (breaks[1] - breaks[0]) / 2
    integrals = [shape.integ(lbnd=-half) for shape in shapes]
    before = np.cumsum([0.0] + [integral(half) for integral in integrals])
    factor = 2 / before[-1]
    slope = [factor * (rise + start) - 1 for rise, start in zip(integrals, before, strict=False)]
    rises = [piece.integ(lbnd=-half) for piece in slope]
    starts = np.cumsum([-breaks[0]] + [rise(half) for rise in rises])
    return Pieces(
        breaks,
        np.array([piece.coef for piece in slope]),
        np.array([factor * shape.coef for shape in shapes]),
        np.array([(rise + start).coef for rise, start in zip(rises, starts, strict=False)]),
    )
