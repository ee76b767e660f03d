"""What a fitted model makes of each row: a prediction, its interval, or a residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.algebra.matrix import Matrix, Norm
from ..core.inference.freedom import at_least, harmonic_mean
from ..core.prediction.spread import Spread
from ..core.reliability import about
from ..core.types import Array
from .blocks import Reader
from .design import Design, absorbed_effects
from .opening.labels import check_labels, compare_parts
from .piece import Parts, Piece, checked_piece, slice_rows

_SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class LinearMap:
    """``offset + predictors @ coef``, and NaN for a row with a missing or infinite predictor.

    If ``unknown`` is "nan", so is a row with a level that the fit did not see.
    """

    design: Design
    coef: Array
    offset: float
    name: str
    unknown: str

    @property
    def columns(self) -> Sequence[Any] | None:
        return self.design.columns

    @property
    def fields(self) -> list[str]:
        """The names of a row's values, if it has several."""
        return [f"{self.name}{k}" for k in range(sum(self.coef.shape[1:]))]

    @property
    def tail(self) -> tuple[int, ...]:
        return (len(self.fields),) if self.fields else ()

    def values(self, X: Any) -> Array:
        parts = [np.empty((0, *self.tail))]
        for piece in Reader(self.design).split(Piece(X, None, None)):
            known = self.design.knows(piece.X) if self.unknown == "nan" else None
            with np.errstate(invalid="ignore"):
                if known is None or known.all():
                    found = self._of_known(piece.X)
                else:
                    found = np.full((len(piece), *self.tail), np.nan)
                    found[known] = self._of_known(slice_rows(piece.X, known))
            parts.append(np.where(np.isfinite(found), found, np.nan))
        return np.concatenate(parts)

    def _of_known(self, X: Any) -> Array:
        found = self.of_matrix(self.design.matrix(X))
        if self.design.absorbed:
            found += absorbed_effects(self.design, X, np.isfinite(found))
        return found

    def of_matrix(self, X: Matrix) -> Array:
        return X.predictions(self.coef) + self.offset

    def table(self, frame: pd.DataFrame, *beside: Any) -> pd.Series | pd.DataFrame:
        values = self.values(frame, *beside)
        if values.ndim == 1:
            return pd.Series(values, index=frame.index, name=self.name)
        return pd.DataFrame(values, index=frame.index, columns=self.fields)


@dataclass(frozen=True)
class SeveralMaps:
    """A column for each of the ``maps``, under the ``fields``. A map's name is its errors' subject.

    With ``ranks``, a row's values are rearranged so that each column has the one of that rank.
    """

    maps: Sequence[LinearMap]
    fields: list[Any]
    ranks: Array | None

    @property
    def columns(self) -> Sequence[Any] | None:
        names = [name for own in self.maps for name in own.columns or ()]
        return list(dict.fromkeys(names)) or None

    def values(self, X: Any) -> Array:
        each = []
        for own in self.maps:
            with about(own.name):
                each.append(own.values(X))
        found = np.column_stack(each)
        return found if self.ranks is None else np.sort(found)[:, self.ranks]

    def table(self, frame: pd.DataFrame) -> pd.DataFrame:
        names = pd.Index(self.fields, tupleize_cols=False)
        return pd.DataFrame(self.values(frame), index=frame.index, columns=names)


@dataclass(frozen=True)
class PredictionErrors:
    """Those of predictions: least at the ``centre``, and growing by a ``norm`` away from it."""

    centre: Array
    least_variance: float
    norm: Norm

    @staticmethod
    def of(covariance: Array) -> PredictionErrors:
        units = np.sqrt(np.maximum(covariance.diagonal()[1:], 1e-300))
        values, vectors = np.linalg.eigh(covariance[1:, 1:] / units / units[:, None])
        values, vectors = values[kept := values > 1e-14 * values[-1]], vectors[:, kept]
        along = (covariance[0, 1:] / units) @ vectors
        root = np.zeros((len(units),) * 2)
        root[:, : len(values)] = units[:, None] * vectors * np.sqrt(values)
        least = max(covariance[0, 0] - along @ (along / values), 0.0)
        return PredictionErrors(-(vectors @ (along / values)) / units, least, Norm(root))

    def __call__(self, X: Matrix) -> Array:
        return np.sqrt(self.least_variance + np.maximum(X.about(self.centre).squares(self.norm), 0))


@dataclass(frozen=True)
class CriticalValues:
    """Student's value for each row, on the degrees of freedom that `Freedom` gives its prediction.

    ``variances`` has the coefficients', and the same over their degrees of freedom. ``leverage``
    gives the roots of the two variances that bound them. The values are looked up in a table.
    """

    variances: tuple[tuple[float, Norm], ...]
    leverage: tuple[PredictionErrors, ...]
    inverse_df: Array
    logarithms: Array

    def __call__(self, X: Matrix, errors: Array) -> Array:
        sums = [first + X.squares(norm) for first, norm in self.variances]
        df = harmonic_mean(errors**2, sums[0], sums[1], 1 / self.inverse_df[-1])
        if self.leverage:
            df = at_least(df, *(own(X) ** 2 for own in self.leverage))
        return np.exp(np.interp(1 / df, self.inverse_df, self.logarithms))


@dataclass(frozen=True)
class ConfidenceMargins:
    """The confidence interval's ends less the prediction: a ``critical`` number of ``errors``."""

    errors: PredictionErrors
    critical: CriticalValues | float

    def __call__(self, X: Matrix, fitted: Array) -> Array:
        errors = self.errors(X)
        critical = self.critical if isinstance(self.critical, float) else self.critical(X, errors)
        return (errors * critical)[:, None] * _SIDES


@dataclass(frozen=True)
class PredictionMargins:
    """Two ``quantiles`` times a row's scales, widened by its ``confidence`` margins.

    The quantiles allow for the coefficients' error at an ordinary row. Only the share ``noise`` of
    their square is the row's own error, so that much is added to the confidence margin's square.
    A margin never shrinks by this, as it might then just miss a value that many rows share.
    """

    quantiles: Array
    spread: Spread | None = None
    confidence: ConfidenceMargins | None = None
    noise: float = 1.0

    def __call__(self, X: Matrix, fitted: Array) -> Array:
        margins = self.quantiles
        if self.spread is not None:
            # At a low level, both ends of a skewed response can be on one side of its mean.
            margins = margins * self.spread.scales(X, fitted)[:, (margins > 0).astype(int)]
            margins = self.spread.past_edges(margins, fitted)
        if self.confidence is None:
            return margins
        outwards = np.maximum(_SIDES * margins, 0)
        widened = np.hypot(np.sqrt(self.noise) * outwards, self.confidence(X, fitted))
        return _SIDES * np.maximum(outwards, widened)


@dataclass(frozen=True)
class Intervals(LinearMap):
    """The prediction plus its two ``margins``."""

    margins: ConfidenceMargins | PredictionMargins

    @property
    def fields(self) -> list[str]:
        return ["lower", "upper"]

    def of_matrix(self, X: Matrix) -> Array:
        if not len(X):
            return np.empty((0, 2))
        fitted = super().of_matrix(X)
        return fitted[:, None] + self.margins(X, fitted)


@dataclass(frozen=True)
class ResidualMap(LinearMap):
    """In a ``unit``. The response is the ``reader``'s, or a vector, or the column ``named``."""

    reader: Reader
    named: str | None
    unit: float

    @property
    def columns(self) -> Sequence[Any] | None:
        own = self.reader.columns
        return own and list(dict.fromkeys([*own, *filter(None, [self.named])]))

    def values(self, X: Any, y: Any = None) -> Array:
        piece = checked_piece(*Parts(X, self.named if y is None else y, None))
        if isinstance(X, pd.DataFrame) and isinstance(y, pd.Series):
            check_labels(compare_parts(piece, (0, 1)))
        if not len(piece):
            return np.empty(0)
        by_position = self.design.columns is None and self.named is not None
        e = self.reader.responses(piece) - super().values(
            X.drop(columns=self.named) if by_position else X
        )
        return np.where(np.isfinite(e), e / self.unit, np.nan)
