"""How many rows the coordinator holds."""

from __future__ import annotations

from dataclasses import dataclass

from ..algebra.matrix import Matrix

_GROWTH = 96
_MOST_CELLS = 2**23
_MANY_ROWS = 2**18


@dataclass(frozen=True)
class SubsampleSize:
    """The size ``requested``; or else some rows ``per_term`` in up to 400 MB, or the ``least``.

    After one corrected round the error is of the order of ``p √n / r^1.5`` standard errors. To
    keep that small, a default that is ``for_one_round`` grows as ``∛(n p²)``, up to 64 MB.

    A band holds about ``4 n √(p / r)`` rows. ``for_band``, the size stops where the two together
    are least.
    """

    requested: int | None
    least: int
    per_term: int
    for_one_round: bool
    for_band: bool = False
    rounds_are_cheap: bool = False

    def __call__(self, count: float, X: Matrix) -> int:
        """For ``count`` rows like those of ``X``."""
        if self.requested is not None:
            return int(self.requested)
        width, cells = X.shape[1], X.cells_per_row
        size = max(self.least, min(self.per_term * width, int(50_000_000 / max(cells, 1))))
        if not self.for_one_round:
            return size
        needed, most = _GROWTH * (count * width**2) ** (1 / 3), _MOST_CELLS / (cells + 2)
        # Where a second round is certain, or costs less than so many rows here, fewer will do.
        is_dear = (
            self.rounds_are_cheap and not self.for_band and needed > max(count / 4, _MANY_ROWS)
        )
        if needed > 2 * most or is_dear:
            needed = count / 20
        if self.for_band:
            needed = min(needed, (2 * count * width**0.5) ** (2 / 3))
        return max(size, int(min(needed, most)))
