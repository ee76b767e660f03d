"""The rows near a fit, whose scores may change before it reaches the minimum.

All others keep their side, so their sum stands for them (Portnoy and Koenker, 1997).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..algebra.forms import FittedErrors
from ..algebra.matrix import Matrix
from ..types import Array

_NEAREST = 0.02  # of the band's width; nearer rows, as those of a tie are, are thinned alike


@dataclass(frozen=True)
class Band:
    """The rows within half of the ``bandwidth`` plus their ``margins`` of a fit.

    With an ``open_side`` of 1 it also has all rows above, and with -1 all below. A row is certain
    to be kept only in the ``certain`` share of the band's width. Beyond that its chance falls with
    its distance.
    """

    margins: FittedErrors
    bandwidth: float
    open_side: int = 0
    certain: float = 1.0

    def members(self, X: Matrix, e: Array) -> tuple[Array, Array]:
        """Their positions, and their distances as shares of the width."""
        distances = -self.open_side * e if self.open_side else np.abs(e)
        widths = self.margins.upper_bound(X) + self.bandwidth / 2
        places = np.flatnonzero(distances <= widths)
        is_exact = X.entries is not None
        widths = widths[places] if is_exact else self.margins(X[places]) + self.bandwidth / 2
        inside = distances[places] <= widths
        places, widths = places[inside], widths[inside]
        return places, np.minimum(
            np.maximum(np.abs(e[places]), self.bandwidth / 2), widths
        ) / widths

    def chances(self, distances: Array, w: Array) -> Array:
        """A heavy row, by its weights of mean one, is the more likely to be kept."""
        return np.minimum(self.certain * np.maximum(w, 1) / np.maximum(distances, _NEAREST), 1.0)

    def thinned(self, distances: Array, w: Array, counts: Array, most: float) -> Band:
        """To ``most`` rows, judging by some members that each stand for their ``counts``."""
        if counts.sum() <= most:
            return self

        def excess(logarithm: float) -> float:
            return counts @ replace(self, certain=np.exp(logarithm)).chances(distances, w) - most

        return replace(self, certain=float(np.exp(brentq(excess, -60, 0, xtol=0.01))))
