"""The terms on which a log scale is regressed: the predictors, and broken lines in a few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.matrix import Matrix
from ..distributions.distribution import Distribution
from ..types import Array
from .spread import Curve

_KNOTS = np.array([0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998])
_MOST_CURVES = 16
_ROWS_PAST_KNOTS = 15


@dataclass(frozen=True)
class ScaleTerms:
    """Centred predictors ``X`` over their ``units``, then centred ``ramps`` between ``knots``.

    A ramp rises from 0 to 1 between two knots, and a unit is 1 for a dummy and two standard
    deviations for a number. So every coefficient is a typical change in the log scale. Those of
    one of the ``groups`` are shrunk alike. ``gram`` is the terms' covariance.
    """

    X: Matrix
    units: Array
    ramps: Array
    knots: dict[int | None, Array]
    groups: Array
    gram: Array

    @staticmethod
    def of(X: Matrix, fitted: Array, w: Array, terms: Sequence[str]) -> ScaleTerms:
        """``terms`` names each column's term, and ``w`` sums to one."""
        dense = range(X.shape[1]) if X.coding.layout is None else X.coding.layout.dense.tolist()
        _, places, widths = np.unique(terms, return_inverse=True, return_counts=True)
        groups = np.where(widths[places] > 1, places + 1, 0)  # terms of one column share a group
        numbers = {j: own for j, own in zip(dense, X.dense.T, strict=True) if _is_number(own)}
        bent = {j: own for j, own in numbers.items() if not groups[j]}
        lines: dict[int | None, Array] = {None: fitted}
        lines.update(bent.items() if len(bent) <= _MOST_CURVES else ())
        knots = {j: _knots(own, w) for j, own in lines.items()}
        parts = [_ramps(lines[j], own) for j, own in knots.items()]
        for part in parts:
            groups = np.append(groups, np.full(part.shape[1], groups.max() + 1))
        ramps = np.hstack(parts)
        ramps -= w @ ramps
        means = w @ X
        # A column can be all but constant on the rows that have weight, so units have a floor.
        least = np.maximum(abs(means), groups[: len(means)] > 0)
        least[dense] = np.ptp(X.dense, axis=0) * [1e-3 if j in numbers else 1 for j in dense]
        X = X.about(means)
        products = X.gram(w)
        units = np.maximum(2 * np.sqrt(np.maximum(products.diagonal(), 0)), least)
        units[units == 0] = 1.0
        cross = (ramps.T * w) @ X / units
        gram = np.block(
            [[products / units / units[:, None], cross.T], [cross, ramps.T * w @ ramps]]
        )
        return ScaleTerms(X, units, ramps, knots, np.unique(groups, return_inverse=True)[1], gram)

    def __matmul__(self, coef: Array) -> Array:
        linear, rises = np.split(coef, [len(self.units)])
        return self.X @ (linear / self.units) + self.ramps @ rises

    def sums(self, w: Array) -> Array:
        return np.append(w @ self.X / self.units, w @ self.ramps)

    def slopes_and_curves(self, coef: Array) -> tuple[Array, tuple[Curve, ...]]:
        """The same function but for a constant, for a column of ``coef`` for each side."""
        sizes = [len(self.units), *(len(own) - 1 for own in self.knots.values())]
        linear, *rises = np.split(coef, np.cumsum(sizes)[:-1])
        return linear / self.units[:, None], tuple(
            Curve(column, knots, np.pad(own.cumsum(axis=0), ((1, 0), (0, 0))))
            for (column, knots), own in zip(self.knots.items(), rises, strict=True)
        )


def _is_number(values: Array) -> bool:
    return bool(((values > values.min()) & (values < values.max())).any())


def _knots(values: Array, w: Array) -> Array:
    edge = min(_ROWS_PAST_KNOTS * (w @ w), 0.1)
    return np.unique(Distribution.of(values, w).quantile(np.clip(_KNOTS, edge, 1 - edge)))


def _ramps(values: Array, knots: Array) -> Array:
    return (np.clip(values[:, None], knots[:-1], knots[1:]) - knots[:-1]) / np.diff(knots)
