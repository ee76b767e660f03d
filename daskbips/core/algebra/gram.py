"""A block's weighted sums of products, in the columns that it stores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..types import Array, Sums


@dataclass(frozen=True)
class Gram:
    """``Σ w u uᵀ`` for ``u = (1, z, s)``: one, the shifted dense columns, and the sparse ones.

    ``corner`` is the part for ``(1, z)`` and ``side`` that for ``s`` against those. ``half`` plus
    its transpose is the part for ``s``.
    """

    corner: Array
    side: Array
    half: Sums

    def __add__(self, other: Gram) -> Gram:
        return Gram(self.corner + other.corner, self.side + other.side, self.half + other.half)

    def __mul__(self, factor: float) -> Gram:
        return Gram(factor * self.corner, factor * self.side, factor * self.half)

    @staticmethod
    def total(parts: Sequence[Gram]) -> Gram:
        return sum(parts[1:], parts[0])

    @property
    def weight(self) -> float:
        return float(self.corner[0, 0])

    @property
    def sums(self) -> Array:
        """``Σ w (z, s)``."""
        return np.append(self.corner[1:, 0], self.side[:, 0])

    @property
    def products(self) -> Sums:
        """``Σ w (z, s) (z, s)ᵀ``."""
        corner, side = self.corner[1:, 1:], self.side[:, 1:]
        if not len(side):
            return corner
        stack = sparse.block_array if sparse.issparse(self.half) else np.block
        return stack([[corner, side.T], [side, self.half + self.half.T]])

    def shifted(self, change: Array) -> Gram:
        """The sums for ``z - change``."""
        change = np.append(0.0, change)
        columns = self.corner - np.outer(self.corner[:, 0], change)
        corner = columns - np.outer(change, columns[0])
        return Gram(corner, self.side - np.outer(self.side[:, 0], change), self.half)
