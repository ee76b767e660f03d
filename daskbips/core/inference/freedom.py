"""The degrees of freedom of a coefficient, of a combination of them, and of a joint test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..types import Array
from .satterthwaite import MANY


@dataclass(frozen=True)
class Freedom:
    """Satterthwaite's degrees of freedom for ``each`` coefficient, the intercept first.

    A combination's would take the rows, which a model does not keep. So it gets the greater of two
    cautious values: the `harmonic_mean` of its coefficients', and what the mean leverage behind it
    guarantees. That is the ratio of its variances under ``working`` and under ``leveraged``, which
    are None if the first value is plenty. On few rows, the test ``of_all_slopes`` has its own.
    """

    each: Array
    working: Array | None = None
    leveraged: Array | None = None
    of_all_slopes: float | None = None

    @property
    def is_plenty(self) -> bool:
        """If so, every combination has the least of the coefficients' values."""
        return bool(self.each.min() > MANY)

    def of_combinations(self, matrix: Array, covariance: Array) -> Array:
        """For each row of ``matrix``."""
        fewest = np.where(matrix != 0, self.each, np.inf).min(axis=1)
        parts = matrix**2 * np.abs(covariance.diagonal())
        variances = np.sum(matrix @ covariance * matrix, axis=1)
        df = harmonic_mean(variances, parts.sum(axis=1), parts @ (1 / self.each), fewest)
        if self.is_plenty:
            df = self.each.min()
        elif self.working is not None and self.leveraged is not None:
            forms = (np.sum(matrix @ m * matrix, axis=1) for m in (self.working, self.leveraged))
            df = at_least(df, *forms)
        return np.where(np.count_nonzero(matrix, axis=1) > 1, df, fewest)

    def of_test(self, matrix: Array) -> float:
        """Hotelling's ``η`` for several independent restrictions (Tipton and Pustejovsky, 2015)."""
        if self.of_all_slopes and len(matrix) == len(self.each) - 1 and not matrix[:, 0].any():
            return self.of_all_slopes
        df = 1 / np.mean(1 / self.each[matrix.any(axis=0)])
        if self.working is None or self.leveraged is None:
            return float(df)
        whole, part = (matrix @ m @ matrix.T for m in (self.working, self.leveraged))
        units = np.outer(*[np.sqrt(np.abs(whole.diagonal()))] * 2)
        total = np.trace(np.linalg.pinv(whole / units, hermitian=True) @ (part / units))
        return float(max(df, (len(matrix) + 1) / 2 * at_least(0.0, len(matrix), total)))


def harmonic_mean(variance: Array, parts: Array, over_df: Array, fewest: Array | float) -> Array:
    """Of the coefficients' degrees of freedom, weighted by their ``parts`` in a variance.

    Those come summed, and in ``over_df`` each is first divided by its degrees.
    Where the parts cancel, as those of a year and the intercept do, they could hide a coefficient
    that has few degrees. So they count for no more than the combination's own ``variance``.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(np.minimum(variance, parts) / over_df, fewest)


def at_least(df: Array | float, whole: Array | float, leveraged: Array | float) -> Array:
    """A mean of ``m`` rows has a leverage of ``1 / m``, and ``m - 1`` degrees of freedom."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(df, np.where(np.greater(leveraged, 0), np.divide(whole, leveraged) - 1, 0))
