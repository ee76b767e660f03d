"""B-splines by de Boor's recurrence, which touches only the ones that are not zero at a point.

SciPy's ``BSpline.design_matrix`` takes 2.4 times as long, and 3.7 times for a dense result (six
cubic functions at 500,000 points).
"""

import numpy as np

from ..compiled import compiled
from ..types import Array


@compiled
def spline_basis(x: Array, knots: Array, degree: int) -> Array:
    """Every basis function at each ``x``. The outer pieces continue beyond the outer knots.

    The knots must increase, but for the ``degree`` repeats at each end.
    """
    count = len(knots) - degree - 1
    basis = np.zeros((len(x), count))
    for i in range(len(x)):
        first = 0  # of the functions that are not zero here
        for k in range(degree + 1, count):
            first += x[i] >= knots[k]
        basis[i, first] = 1.0
        for d in range(1, degree + 1):
            carried = 0.0
            for k in range(first, first + d):
                low, high = knots[k + degree + 1 - d], knots[k + degree + 1]
                share = basis[i, k] / (high - low)
                basis[i, k] = carried + (high - x[i]) * share
                carried = (x[i] - low) * share
            basis[i, first + d] = carried
        if not np.isfinite(x[i]):
            basis[i, :] = np.nan
    return basis
