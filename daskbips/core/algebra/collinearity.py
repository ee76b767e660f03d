"""Which coefficients collinear columns leave open."""

import numpy as np
from scipy.linalg import solve_triangular

from ..types import Array

_COLLINEAR = 1e-10  # the share of a column's variance that the columns before it leave
_INVOLVED = 1e-6


def independent_columns(covariance: Array, mean: Array) -> tuple[Array, Array]:
    """The columns that earlier ones do not make; and a mask of the estimable coefficients.

    The intercept comes first. It is `series_of`'s rule, for rows too many to hold densely.
    """
    width, deviations = len(mean), np.sqrt(np.maximum(covariance.diagonal(), 0))
    if not np.isfinite(covariance).all():
        return np.arange(width), np.ones(width + 1, bool)
    varies = deviations > 1e-150 + 4e-16 * np.abs(mean)
    units = np.where(varies, deviations, np.inf)
    left, factor = covariance / units / units[:, None], np.zeros((width, width))
    kept: list[int] = []
    for j in range(width):  # Cholesky's method, which skips a pivot that has vanished
        row = left[j, j:] - factor[: len(kept), j] @ factor[: len(kept), j:]
        if row[0] > _COLLINEAR:
            factor[len(kept), j:] = row / np.sqrt(row[0])
            kept.append(j)
    made, factor = np.setdiff1d(np.arange(width), kept), factor[: len(kept)]
    estimable = np.isin(np.arange(-1, width), made, invert=True)
    parts = np.zeros((0, len(made)))
    if kept and len(made):
        parts = solve_triangular(factor[:, kept], factor[:, made])
    parts = np.where(np.abs(parts) > _INVOLVED, parts, 0.0).reshape(len(kept), len(made))
    estimable[1:][kept] = ~parts.any(axis=1)
    # Each such combination is a constant, and unless that is zero it stands in for the intercept.
    parts *= deviations[made] / deviations[kept, None]
    sizes = np.abs(mean) + deviations
    constants = np.abs(mean[made] - mean[kept] @ parts)
    estimable[0] = not (constants > 1e-7 * (sizes[made] + sizes[kept] @ np.abs(parts))).any()
    return np.array(kept, int), estimable
