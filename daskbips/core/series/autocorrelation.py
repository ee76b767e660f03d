"""Standard errors for a series whose errors follow one another, as in a first-order autoregression.

A coefficient is nearly a sum ``Σ a_t s_t`` of the residuals' scores. If those have the correlation
``ρ^|t - u|``, its variance grows by a factor that depends on ``a``: about ``(1 + ρ) / (1 - ρ)``
for a trend, and not at all for a predictor that is itself white noise.
"""

import numpy as np

from ..compiled import jitable
from ..types import Array
from .ranking import Ranked
from .rows import Series

_HIGHEST = 0.98


@jitable
def allow_for_autocorrelation(series: Series, ranked: Ranked, errors: Array, df: Array) -> None:
    """Widen the ``errors``, and lower their degrees of freedom to suit the effective size."""
    (p, n), z = series.z.shape, series.z
    root, a = np.sqrt(series.w), np.empty(n)
    for i in range(n):
        a[ranked.order[i]] = ranked.scores[i]
    for i in range(n):
        a[i] *= root[i]
    found, smooth = _lag_one(a), _lag_one(root)
    for j in range(p):
        for i in range(n):
            a[i] = root[i] * z[j, i]
        smooth += _lag_one(a)
    # Each smooth column takes (1 + ρ) / n from the correlation, and estimating it takes 2ρ / n.
    rho = min(max((n * found + smooth) / max(n - smooth - 2, 1.0), 0.0), _HIGHEST)
    # The fit also takes more than its usual share of the residuals' variance.
    taken = _inflation(root, rho)
    for j in range(p):
        for i in range(n):
            a[i] = root[i] * z[j, i]
        taken += _inflation(a, rho)
    regained = max((n - p - 1) / max(n - taken, 1.0), 1.0)
    for column in range(len(errors)):
        for i in range(n):
            a[i] = 0.0 if column else series.w[i]
        for j in range(p):
            part = series.transform[j, column - 1] if column else 0.0
            for m in range(0 if column else len(series.centre)):
                part -= series.transform[j, m] * series.centre[m]
            for i in range(n):
                a[i] += series.w[i] * part * z[j, i]
        factor = max(_inflation(a, rho), 1.0)
        errors[column] *= np.sqrt(factor * regained)
        df[column] = max(df[column] / factor, 1.0)


@jitable
def _lag_one(a: Array) -> float:
    products, squares = 0.0, a[0] ** 2
    for i in range(1, len(a)):
        products, squares = products + a[i] * a[i - 1], squares + a[i] ** 2
    return products / squares if squares else 0.0


@jitable
def _inflation(a: Array, rho: float) -> float:
    """``Σ_t Σ_u a_t a_u ρ^|t - u|`` over ``Σ a_t²``."""
    earlier = products = squares = 0.0
    for value in a:
        products, squares = products + value * earlier, squares + value**2
        earlier = rho * (earlier + value)
    return 1 + 2 * products / squares if squares else 1.0
