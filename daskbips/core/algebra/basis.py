"""The centred, whitened coordinates in which every fit is solved."""

from dataclasses import dataclass

import numpy as np

from ..types import Array
from .definite import Definite
from .rows import Rows


@dataclass(frozen=True)
class Basis:
    """Working predictors are ``(X - centre) @ transform``; users' slopes ``transform @ coef``."""

    centre: Array
    y_centre: float
    transform: Array

    def to_working(self, rows: Rows) -> Rows:
        """The rows in working coordinates, with weights that sum to one."""
        X = rows.X.about(self.centre, self.transform).for_reuse()
        return Rows(X, rows.y - self.y_centre, rows.w, copies=rows.copies).normalised()

    def residuals(self, rows: Rows, coef: Array) -> Array:
        """Residuals of rows in the user's coordinates at working coefficients."""
        return rows.X.about(self.centre, self.transform).residuals(rows.y, self.y_centre, coef)

    def to_user(self, location: float, coef: Array) -> tuple[float, Array]:
        """The intercept and slopes for a working location and working coefficients."""
        slopes = self.transform @ coef
        return float(self.y_centre + location - self.centre @ slopes), slopes

    @property
    def jacobian(self) -> Array:
        """That of `to_user`."""
        jacobian = np.zeros((len(self.centre) + 1,) * 2)
        jacobian[0, 0] = 1.0
        jacobian[0, 1:] = -self.centre @ self.transform
        jacobian[1:, 1:] = self.transform
        return jacobian

    def covariance_to_user(self, covariance: Array) -> Array:
        """The covariance of what `to_user` returns, from that of what it takes."""
        jacobian = self.jacobian
        result = jacobian @ covariance @ jacobian.T
        return (result + result.T) / 2

    def variances_to_user(self, covariance: Array) -> Array:
        """The diagonal of `covariance_to_user`."""
        jacobian = self.jacobian
        return np.sum(jacobian @ covariance * jacobian, axis=1)


def correlation(covariance: Array) -> tuple[Array, Array]:
    """The correlation matrix and the standard deviations."""
    deviations = np.sqrt(np.diag(covariance))
    return covariance / deviations / deviations[:, None], deviations


def whitening(covariance: Array) -> Array:
    """A matrix ``T`` with ``Tᵀ covariance T = I``, equivariant to the columns' units."""
    matrix, deviations = correlation(covariance)
    return Definite(matrix).inverse_root() / deviations[:, None]


def standardising(covariance: Array) -> Array:
    """The diagonal matrix that gives each column unit variance."""
    return np.diag(np.diag(covariance) ** -0.5)
