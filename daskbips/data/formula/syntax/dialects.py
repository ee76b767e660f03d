"""What a formula means today, and what it meant to a model saved in format 1 or 2.

Such a model must predict as it did, so every difference is listed here.
"""

from __future__ import annotations

from dataclasses import dataclass

from .guards import ArithmeticGuard, Guard


@dataclass(frozen=True)
class Dialect:
    guard: type[ArithmeticGuard]
    reads_kinds: bool
    """If not, all numbers are floats, and any other column keeps the dtype it is stored in."""
    learns_from_keywords: bool
    """Whether ``scale(data=x)`` has a state, as ``scale(x)`` does."""
    refuses_isin_of_columns: bool
    """``x.isin(z)`` depends on which rows share a block."""
    tracks_filled_columns: bool
    """If not, one ``fillna`` lets every column of its term be missing."""


CURRENT = Dialect(Guard, True, True, True, True)
AS_STORED = Dialect(ArithmeticGuard, False, False, False, False)
