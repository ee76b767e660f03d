"""Standard errors for a series whose errors follow one another.

A coefficient is nearly a sum ``Σ a_t s_t`` of the residuals' scores. Scores ``k`` steps apart are
taken to have the correlation ``ρ φ^(k - 1)``, as has an autoregression with noise on top. The
variance then grows by a factor that depends on ``a``: about ``1 + 2ρ / (1 - φ)`` for a trend, and
not at all for a predictor that is itself white noise.
"""

import numpy as np

from ..compiled import jitable
from ..types import Array
from .ranking import Ranked
from .rows import Series

_HIGHEST, _SLOWEST_DECAY = 0.98, 0.9


@jitable
def allow_for_autocorrelation(series: Series, ranked: Ranked, errors: Array, df: Array) -> None:
    """Widen the ``errors``, and lower their degrees of freedom to suit the effective size."""
    (p, n), z = series.z.shape, series.z
    root, a = np.sqrt(series.w), np.empty(n)
    for i in range(n):
        a[ranked.order[i]] = ranked.scores[i]
    for i in range(n):
        a[i] *= root[i]
    rho, phi = _correlation_and_decay(series, root, a)
    # The fit also takes more than its usual share of the residuals' variance.
    taken = _inflation(root, rho, phi)
    for j in range(p):
        for i in range(n):
            a[i] = root[i] * z[j, i]
        taken += _inflation(a, rho, phi)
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
        factor = max(_inflation(a, rho, phi), 1.0)
        errors[column] *= np.sqrt(factor * regained)
        # Correlation leaves fewer effective rows, and estimating it adds about as much noise again.
        df[column] = max(1 / (1 / df[column] + 2 * (factor - 1) / (n - p - 1)), 1.0)


@jitable
def _correlation_and_decay(series: Series, root: Array, a: Array) -> tuple[float, float]:
    """From the scores ``a``, times the ``root`` of their weights. It overwrites them."""
    (p, n), z = series.z.shape, series.z
    smooth = _lagged(root, 1)
    # Uneven weights lower the products of neighbours, by as much as they lower their own.
    even_one, even_two = smooth * n / (n - 1), _lagged(root, 2) * n / max(n - 2, 1)
    one, two = _lagged(a, 1) / (even_one + 1e-300), _lagged(a, 2) / (even_two + 1e-300)
    for j in range(p):
        for i in range(n):
            a[i] = root[i] * z[j, i]
        smooth += _lagged(a, 1)
    # Each smooth column takes (1 + ρ) / n from the correlation, and estimating it takes 2ρ / n.
    rho = min(max((n * one + smooth) / max(n - smooth - 2, 1.0), 0.0), _HIGHEST)
    # Without noise φ is ρ. Noise shows as a partial correlation at lag two, which divided by ρ
    # raises φ; the division is damped, as a ρ within its own error of zero says nothing of φ.
    partial = (two - one**2) / max(1 - one**2, 1e-3) + 2 / n
    phi = rho + max(partial, 0.0) * (1 - rho**2) * rho / (rho**2 + 4 / n)
    return rho, min(phi, max(rho, _SLOWEST_DECAY))


@jitable
def _lagged(a: Array, lag: int) -> float:
    products = squares = 0.0
    for i in range(len(a)):
        squares += a[i] ** 2
    for i in range(lag, len(a)):
        products += a[i] * a[i - lag]
    return products / squares if squares else 0.0


@jitable
def _inflation(a: Array, rho: float, phi: float) -> float:
    """The variance of ``Σ a_t s_t``, over what it would be without correlation."""
    earlier = products = squares = 0.0
    for value in a:
        products, squares = products + value * earlier, squares + value**2
        earlier = phi * earlier + value
    return 1 + 2 * rho * products / squares if squares else 1.0
