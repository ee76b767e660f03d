"""The estimator's corrections for few rows, as loops: HC2, and Satterthwaite's rule."""

import numpy as np

from ..compiled import jitable
from ..inference.bias_reduction import stretch
from ..inference.satterthwaite import MANY
from ..inference.working_model import FITTED_EXACTLY
from ..types import Array
from .derivatives import factorise, solve
from .rows import Series

_NEGLIGIBLE = 1e-6  # of the largest term


@jitable
def hidden_noise(z: Array, w: Array, scores: Array, densities: Array, leverages: Array) -> Array:
    """What to add to each squared score, as in `hidden_in_rows`."""
    (p, n), others = z.shape, np.empty(len(w))
    squares, left, mean, is_weighted = 0.0, 0.0, 0.0, False
    for i in range(n):
        squares, left = squares + scores[i] ** 2, left + 1 - leverages[i]
        others[i], mean = leverages[i] * (1 - leverages[i]), mean + w[i] * densities[i]
        is_weighted = is_weighted or w[i] != w[0]
    if is_weighted:
        for i in range(n):
            others[i] = -(leverages[i] ** 2)
        for j in range(p + 1):
            for k in range(j + 1):
                meat = 0.0
                for i in range(n):
                    meat += w[i] ** 2 * _entry(z, j, i) * _entry(z, k, i)
                for i in range(n):
                    others[i] += (1 + (j != k)) * meat * _entry(z, j, i) * _entry(z, k, i)
    for i in range(n):
        hidden = (stretch(leverages[i], max(others[i], 0.0)) ** 2 - 1) * scores[i] ** 2
        assumed = squares / left * (densities[i] / mean) ** 2
        others[i] = assumed if leverages[i] > FITTED_EXACTLY else hidden
    return others


@jitable
def degrees_of_freedom(z: Array, w: Array, leverages: Array, effects: Array) -> float:
    """For the coefficient that a row's noise reaches times its weight and its ``effects``.

    It overwrites those.
    """
    p, n = z.shape
    unit = total = squares = largest = 0.0
    for i in range(n):
        unit = max(unit, abs(effects[i]))
    for i in range(n):
        effects[i] = (w[i] * effects[i] / unit) ** 2
        total += effects[i]
    for i in range(n):
        effects[i] /= total
        squares += effects[i] ** 2
    if squares > 1 / MANY:
        for i in range(n):
            largest = max(largest, effects[i])
        for i in range(n):
            counts = (leverages[i] < FITTED_EXACTLY) & (effects[i] > _NEGLIGIBLE * largest)
            scale = effects[i] / (1 - leverages[i]) if counts else 0.0
            squares, effects[i] = squares - (scale * leverages[i]) ** 2, scale * w[i]
        for j in range(p + 1):
            for k in range(j + 1):
                product = 0.0
                for i in range(n):
                    product += effects[i] * _entry(z, j, i) * _entry(z, k, i)
                squares += (1 + (j != k)) * product**2
    return max(min(1 / squares, n - p - 1.0), 1.0)


@jitable
def pivot(series: Series) -> Array:
    """The predictors at which a prediction varies least, if all rows are equally noisy."""
    (p, n), z, transform = series.z.shape, series.z, series.transform
    meat, side, offsets = np.zeros((p, p)), np.zeros(p), np.zeros(len(series.centre))
    for j in range(p):
        for i in range(n):
            side[j] -= series.w[i] ** 2 * z[j, i]
            for k in range(j + 1):
                meat[j, k] += series.w[i] ** 2 * z[j, i] * z[k, i]
    factorise(meat, 1e-300)
    solve(meat, side)
    for j in range(p):  # each row of the transform brings in one more column
        last = 0
        for m in range(len(offsets)):
            side[j] -= transform[j, m] * offsets[m]
            last = m if transform[j, m] else last
        offsets[last] = side[j] / transform[j, last]
    for m in range(len(offsets)):
        offsets[m] += series.centre[m]
    return offsets


@jitable
def _entry(z: Array, j: int, i: int) -> float:
    """Of ``(1, z)``."""
    return z[j - 1, i] if j else 1.0
