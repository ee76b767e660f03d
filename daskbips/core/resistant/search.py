"""The search for the S estimator: the fit of least scale, among several starts.

Random subsets are singular on rare levels, and with many levels never clean. But dummies have no
far values, so absolute errors are safe for them. They are fitted so, and the search is over the
numeric columns, as in the M-S estimator of Maronna and Yohai (2000).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..algebra.basis import Basis
from ..algebra.rows import Rows
from ..distributions.distribution import weighted_quantile
from ..losses.check import CheckLoss
from ..quantiles.interior_point import regression_quantile
from ..types import Array
from .barring import are_foreign
from .columns import NumericColumns, closeness
from .descent import Descent, s_estimate
from .scale import MScale
from .subsets import best_changes

_LEAST_ROWS, _ROWS_PER_TERM = 1500, 10
_FEW_COLUMNS = 30
_ROUGH = 0.01
_CLEAR = 4.0  # for each coefficient, as a χ² is
_RIVAL = 1.3  # times the least scale on the searched rows; the subsample decides among such fits


@dataclass(frozen=True)
class Search:
    """On ``rows`` in the user's coordinates, for coefficients in those of the ``basis``.

    Its columns have these ``deviations``. A row is wild if its distance in the ``numeric`` ones is
    over the ``limit``.
    """

    rows: Rows
    basis: Basis
    deviations: Array
    numeric: NumericColumns
    limit: float
    scale: MScale
    seed: int

    def best(self, tol: float) -> tuple[Descent, bool]:
        """The minimum of least scale, unless rows with wild predictors alone make it so.

        A slope of zero fits rows whose predictor is a code, and if they are many it has the least
        scale. So a minimum that fits all the other rows clearly better comes first. Also returns
        whether one did.
        """
        few = self._thinned()
        found = [s_estimate(few.working, start, self.scale, _ROUGH / 10) for start in few._starts()]
        rivals: list[Descent] = []
        found.sort(key=lambda own: own.scale)
        near = [own for own in found if own.scale < _RIVAL * found[0].scale]
        for own in (*near, min(found, key=few._ordinary_scale)):
            if all(_differ(own, other) for other in rivals):
                rivals.append(own)
        starts = [own.coef if few is self else self._with_levels(own.coef) for own in rivals]
        finals = [s_estimate(self.working, start, self.scale, tol) for start in starts]
        least, other = min(finals, key=lambda own: own.scale), min(finals, key=self._ordinary_scale)
        gain = np.log(self._ordinary_scale(least) / self._ordinary_scale(other))
        is_captured = gain * self.rows.effective_size > _CLEAR * (len(least.coef) + 3)
        rows, wild = self.working, self._distances > self.limit
        if is_captured and are_foreign(rows.y[wild], other.residuals[wild], rows.w[wild]):
            return other, True
        return least, False

    @cached_property
    def _ordinary(self) -> Array:
        """The weights of the rows without wild predictors."""
        w = self.working.w * (self._distances <= self.limit)
        return self.working.w if w.all() or not w.any() else w / w.sum()

    @cached_property
    def _distances(self) -> Array:
        return self.numeric.distances(self.rows.X)

    @cached_property
    def _near(self) -> Array:
        """Weights under which absolute errors are safe."""
        return self.working.w * closeness(self._distances) + 1e-300

    def _ordinary_scale(self, fit: Descent) -> float:
        if self._ordinary is self.working.w:
            return fit.scale
        return self.scale(fit.residuals, self._ordinary, fit.scale)

    @cached_property
    def working(self) -> Rows:
        return self.basis.to_working(self.rows)

    @cached_property
    def _levels(self) -> Array:
        return np.setdiff1d(np.arange(len(self.deviations)), self.numeric.model)

    def _thinned(self) -> Search:
        """Rows at equal steps of the weight, so each part of the response has its true share."""
        count = max(_LEAST_ROWS, _ROWS_PER_TERM * len(self.deviations))
        if len(self.rows) <= 2 * count:
            return self
        steps = (np.arange(count) + 0.5) / count
        places = np.searchsorted(np.cumsum(self.working.w), steps)
        places, counts = np.unique(places, return_counts=True)
        return replace(self, rows=self.rows[places].reweighted(counts / count))

    def _starts(self) -> Iterator[Array]:
        rows, width = self.working, len(self.deviations)
        base = self._with_levels(_least_absolute(rows.reweighted(self._near)))
        yield base
        if len(self.numeric.model):
            Z = self.numeric.standardised(self.rows.X)
            own, dense = self.numeric, self.numeric.dense
            searched = Z, own.model, own.medians[dense], own.deviations[dense]
            yield from map(self._with_levels, self._changed(base, *searched))
        if len(self._levels) and width <= _FEW_COLUMNS:
            Z = (self.rows.array - self.basis.centre) / self.deviations
            yield from self._changed(base, Z, np.arange(width), self.basis.centre, self.deviations)

    def _changed(
        self, base: Array, Z: Array, columns: Array, centres: Array, units: Array
    ) -> Iterator[Array]:
        """The best starts that differ from the ``base`` in these columns, standardised as ``Z``."""
        rows = self.working
        e = rows.X.residuals(rows.y, base[0], base[1:])
        y = rows.y / max(float(weighted_quantile(np.abs(rows.y), rows.w, 0.5)), self.scale.least)
        for w in [rows.w] + [self._ordinary] * (self._ordinary is not rows.w):
            if np.count_nonzero(own := w > 0) > len(columns) + 1:
                for change in best_changes(
                    Z[own], y[own], e[own], w[own], self.scale.share, self.seed
                ):
                    yield base + self._in_working(change, columns, centres, units)

    def _with_levels(self, coef: Array) -> Array:
        """With the intercept and the effects of dummies and sparse columns fitted anew.

        Of two rows that alone make a level, the one nearer the other levels is believed.
        """
        if not len(levels := self._levels):
            return coef
        rows, centre, units = self.working, self.basis.centre, self.deviations[levels]
        slopes = self.basis.transform @ coef[1:]
        slopes[levels] = 0.0
        e = self.rows.X.about(centre).residuals(self.rows.y, self.basis.y_centre, slopes)
        middle = float(weighted_quantile(e, rows.w, 0.5))
        sizes = np.abs(e - middle)
        usual = max(float(weighted_quantile(sizes, rows.w, 0.75)), self.scale.least)
        X = self.rows.X.about(centre, np.eye(len(centre))[:, levels] / units).for_reuse()
        found = _least_absolute(Rows(X, e - middle, self._near * (1 + usual / (usual + sizes))))
        slopes[levels] = found[1:] / units
        return np.append(middle + found[0], np.linalg.solve(self.basis.transform, slopes))

    def _in_working(self, coef: Array, columns: Array, centres: Array, units: Array) -> Array:
        slopes = np.zeros(len(self.deviations))
        slopes[columns] = coef[1:] / units
        location = coef[0] + (self.basis.centre[columns] - centres) @ slopes[columns]
        return np.append(location, np.linalg.solve(self.basis.transform, slopes))


def _least_absolute(rows: Rows) -> Array:
    return regression_quantile(rows, CheckLoss(0.5, 0.0), np.zeros(rows.X.shape[1] + 1), _ROUGH)[0]


def _differ(first: Descent, second: Descent) -> bool:
    return bool(np.mean(np.abs(first.residuals - second.residuals) > 0.1 * second.scale) > 0.1)
