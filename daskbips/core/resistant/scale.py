"""The M-scale of residuals. The S estimator is the fit that makes it least."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ..losses.bisquare import HALF_BREAKDOWN, BisquareLoss
from ..types import Array


@dataclass(frozen=True)
class MScale:
    """The scale at which the mean bisquare loss is a ``share`` of its greatest.

    It would be zero if the other share of the weight were fitted exactly, so it has a ``least``.
    """

    share: float
    least: float

    @staticmethod
    def of(shares: Array, counts: Array, coefficients: int, least: float) -> MScale:
        """For rows that have these ``shares`` of the weight, each ``counts`` times.

        A fit can pass through as many rows as it has coefficients, so the half is taken of the
        others. On equal weights that is the usual ``(n - p) / 2``.
        """
        top = np.argsort(-shares)[:coefficients] if np.ptp(shares) else slice(coefficients)
        fitted = np.diff(np.minimum(np.cumsum(counts[top]), coefficients), prepend=0) @ shares[top]
        return MScale(max(1 - float(fitted), 1e-9) / 2, least)

    @staticmethod
    def loss(scale: float) -> BisquareLoss:
        return BisquareLoss(HALF_BREAKDOWN * scale)

    def __call__(self, e: Array, w: Array, guess: float) -> float:
        """For weights that sum to one."""

        def excess(logarithm: float) -> float:
            loss = self.loss(np.exp(logarithm))
            return float(w @ loss.values(e)) / loss.greatest - self.share

        lowest, step = np.log(self.least), 0.02
        near = np.log(np.clip(guess, self.least, 1e130))
        side = np.sign(excess(near))
        while side * excess(far := np.clip(near + side * step, lowest, 300)) > 0:
            if far in (lowest, 300):
                return self.least if side < 0 else float(np.exp(far))
            near, step = far, 4 * step
        return float(np.exp(brentq(excess, near, far, xtol=1e-11) if side else near))
