"""What a fitted model makes of each row: a prediction, its interval, or a residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.algebra.matrix import Matrix, Norm
from ..core.types import Array
from .blocks import Reader
from .design import Design
from .opening.labels import check_labels, compare_parts
from .piece import Parts, Piece, checked_piece, slice_rows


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
                    found = self.of_matrix(self.design.matrix(piece.X))
                else:
                    found = np.full((len(piece), *self.tail), np.nan)
                    found[known] = self.of_matrix(self.design.matrix(slice_rows(piece.X, known)))
            parts.append(np.where(np.isfinite(found), found, np.nan))
        return np.concatenate(parts)

    def of_matrix(self, X: Matrix) -> Array:
        return X.predictions(self.coef) + self.offset

    def table(self, frame: pd.DataFrame, *beside: Any) -> pd.Series | pd.DataFrame:
        values = self.values(frame, *beside)
        if values.ndim == 1:
            return pd.Series(values, index=frame.index, name=self.name)
        return pd.DataFrame(values, index=frame.index, columns=self.fields)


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
class Intervals(LinearMap):
    """The prediction plus two ``margins``, which count standard ``errors`` if those are given."""

    margins: Array
    errors: PredictionErrors | None

    @property
    def fields(self) -> list[str]:
        return ["lower", "upper"]

    def of_matrix(self, X: Matrix) -> Array:
        units = 1.0 if self.errors is None or not X.shape[0] else self.errors(X)[:, None]
        return super().of_matrix(X)[:, None] + units * self.margins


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
