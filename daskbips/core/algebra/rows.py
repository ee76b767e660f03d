"""The one shape that data has inside the package."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..types import Array
from .matrix import Matrix

_ENOUGH = 20_000


@dataclass(frozen=True)
class Rows:
    """Aligned float64 predictors ``X``, responses ``y`` and weights ``w``."""

    X: Matrix
    y: Array
    w: Array

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: Array | slice) -> Rows:
        if isinstance(index, slice):
            return Rows(self.X[index], self.y[index], self.w[index])
        index = np.flatnonzero(index) if index.dtype == bool else index
        return Rows(self.X[index], self.y.take(index), self.w.take(index))

    @property
    def array(self) -> Array:
        """The predictors, for code that needs every cell."""
        return self.X.toarray()

    def thinned(self) -> Rows:
        """As many rows as a rough scale needs, always the same; their weights total one."""
        if len(self) <= 2 * _ENOUGH:
            return self.normalised()
        return self[np.random.default_rng(0).random(len(self)) < _ENOUGH / len(self)].normalised()

    def reweighted(self, w: Array) -> Rows:
        return Rows(self.X, self.y, w)

    def normalised(self) -> Rows:
        """The same rows, with weights that sum to one."""
        return self.reweighted(self.w / self.w.sum())

    def usable(self) -> Array:
        """Mask of the rows that are finite throughout and have a positive weight."""
        finite = self.X.is_finite() & np.isfinite(self.y) & np.isfinite(self.w)
        return finite & (self.w > 0)

    @property
    def effective_size(self) -> float:
        """Kish's count of equally weighted rows that would be as informative."""
        return float(self.w.sum() ** 2 / (self.w @ self.w))


def concatenate(parts: Sequence[Rows]) -> Rows:
    return Rows(
        Matrix.concatenate([part.X for part in parts]),
        np.concatenate([part.y for part in parts]),
        np.concatenate([part.w for part in parts]),
    )
