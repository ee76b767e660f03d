"""Finding the rows that stand apart from the fit to all the others, and that fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..algebra.column_quantiles import typical_distances
from ..algebra.definite import Definite, floored
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..types import Array
from .deviations import Deviations, median

# `examples.reliability.steering` measures what these find, and how often they are wrong.
_SUBSETS, _SEARCHED_ROWS, _SEARCHED_COLUMNS, _COVERAGE = 60, 300, 30, 0.7
_CENTRAL = 3.0  # scales
_HUBER, _STEPS = 1.345, 8


def least_scale(y: Array, w: Array) -> float:
    """Residuals of a much tied response can be all but zero; its usual step is the scale then."""
    y = np.where(np.abs(y) < 1e-10 * min(np.abs(y).max(), 1.0), 0.0, y)  # round-off, as of a - b
    middle = median(y, w)
    for common in (middle, 0.0):
        if w @ (y == common) / w.sum() > 0.25:
            return float(typical_distances(y[:, None], w, np.array([common]))[0])
    return 1e-9 * median(np.abs(y - middle), w) + 1e-15 * abs(middle)


def trimmed_change(X: Array, e: Array, w: Array) -> Array:
    """What least trimmed squares on a few columns adds to the fitted values of residuals ``e``.

    As in FAST-LTS (Rousseeuw and Van Driessen, 2006), the best exact fit to a few random rows is
    refitted to the rows nearest it. The fit as it stands is a candidate too.
    """
    if not 0 < X.shape[1] <= _SEARCHED_COLUMNS:
        return np.zeros(len(e))
    rng, few = np.random.default_rng(0), np.arange(len(e))
    if len(e) > _SEARCHED_ROWS or np.ptp(w) > 0:
        few = rng.choice(len(e), _SEARCHED_ROWS, p=w / w.sum())
    centre = np.sort(X[few], axis=0)[len(few) // 2]
    spreads = 1.4826 * np.sort(np.abs(X[few] - centre), axis=0)[len(few) // 2]
    # A dummy is left as it is fitted: trimming would side with any one row of a rare level.
    scales = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
    Z = ((X[few] - centre) * scales)[:, spreads > 0]
    # A tight clump far out fits too well to be trimmed, so it has no say.
    if (central := (np.abs(Z) <= _CENTRAL).all(axis=1)).mean() > 0.5:
        Z, few = Z[central], few[central]
    Z, target, width = np.column_stack([np.ones(len(Z)), Z]), e[few], Z.shape[1] + 1
    inside = max(int(_COVERAGE * len(Z)), (len(Z) + width + 1) // 2)

    def fits(subsets: Array) -> Array:
        """With a ridge, as a subset can be singular."""
        own = Z[subsets].transpose(0, 2, 1)
        grams = own @ Z[subsets]
        grams += np.eye(width) * (1e-9 * grams + 1e-9)
        return np.linalg.solve(grams, own @ target[subsets][..., None])[..., 0]

    coefs = np.vstack([np.zeros(width), fits(rng.integers(len(Z), size=(_SUBSETS, width + 1)))])
    for survivors in (8, 2, 1, 1):
        squares = (target - coefs @ Z.T) ** 2
        best = np.argsort(np.sort(squares)[:, :inside].sum(axis=1))[:survivors]
        coefs = fits(np.argsort(squares[best])[:, :inside])
    scales[spreads > 0] *= coefs[0, 1:]
    return (X - centre) @ scales


@dataclass(frozen=True)
class Refit:
    """The ``change`` in the slopes without some rows, and every row's ``residuals`` after it.

    ``w`` is zero for those rows. Under it ``X`` is centred, and its Gram matrix has ``inverse``.
    """

    change: Array
    residuals: Array
    w: Array
    X: Matrix
    inverse: Array

    @staticmethod
    def of(rows: Rows, without: Array, is_robust: bool, least_scale: float) -> Refit:
        """For ``rows`` whose responses are a fit's residuals, by least squares or by Huber's loss.

        That stands in for the rank loss, and its steps all use the one inverse.
        """
        w = np.where(without, 0.0, rows.w)
        X = rows.X.about(w @ rows.X / w.sum())
        inverse, e = _inverse(X.gram(w)), np.where(without, 0.0, rows.y)
        change = inverse @ (w * (e - w @ e / w.sum()) @ X)
        if is_robust:
            now = Deviations.of(rows.y - X @ change, w, least_scale)
            for _ in range(_STEPS):
                scores = np.clip(now.signed, -_HUBER, _HUBER)
                step = inverse @ (w * scores @ X)
                moved = X @ step + w @ scores / w.sum()
                change, now = change + now.scale * step, Deviations(now.signed - moved, now.scale)
                if w @ moved**2 < 1e-5 * w.sum():
                    break
        return Refit(change, rows.y - X @ change, w, X, inverse)

    def errors(self, least_scale: float) -> Array:
        """Rough standard errors of the slopes, as if all rows were equally noisy."""
        scale = Deviations.of(self.residuals, self.w, least_scale).scale
        return scale * np.sqrt(self.inverse.diagonal() * (self.w @ self.w) / self.w.sum())


def _inverse(gram: Array) -> Array:
    """A column that these rows lack has a huge variance."""
    units = np.sqrt(np.maximum(gram.diagonal(), 1e-200))
    scaled = np.nan_to_num(gram / units / units[:, None], posinf=0, neginf=0)
    return Definite(floored(scaled, 1e-10)).inverse / units / units[:, None]
