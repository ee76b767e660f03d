"""How large the gradient of a column without any effect can be, when the scores are skewed.

The gradient is then far from normal on a column that few rows have: if one response in twenty is
not zero, some of a thousand rare words have only such responses. A column counts here as so many
equal entries as give its kurtosis, and the tail of their sum comes from the scores' own law, by
the saddlepoint approximation of Bahadur and Rao.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ..types import Array

_TILTS = np.geomspace(1e-4, 60, 200)
_QUANTILES = np.geomspace(1, 100, 600)
_CLASSES = 4  # of columns, for each doubling of their entries


def skewness(scores: Array, w: Array) -> float:
    return float(w @ scores**3 / max(w @ scores**2, 1e-100) ** 1.5)


def skewed_quantile(scores: Array, w: Array, entries: Array, level: float = 0.95) -> float:
    """That of the largest standardised gradient, for columns of so many ``entries``.

    The ``scores`` have mean zero under ``w``. Columns count as independent, which is cautious.
    """
    scores = scores / np.sqrt(w @ scores**2)
    classes, counts = np.unique(np.round(_CLASSES * np.log2(entries)), return_counts=True)
    chances = np.zeros(len(_QUANTILES))
    for side in (scores, -scores):
        exponents = _TILTS[:, None] * side
        cumulants = logsumexp(exponents, axis=1, b=w)
        tilted = w * np.exp(exponents - cumulants[:, None])
        means = tilted @ side
        variances = np.maximum(tilted @ side**2 - means**2, 1e-300)
        for size, count in zip(2 ** (classes / _CLASSES), counts, strict=True):
            logs = size * (cumulants - _TILTS * means)
            logs -= np.log(np.maximum(_TILTS * np.sqrt(2 * np.pi * size * variances), 1))
            chances += count * np.exp(
                np.interp(_QUANTILES, np.sqrt(size) * means, logs, right=-np.inf)
            )
    return float(_QUANTILES[np.flatnonzero(chances > 1 - level).max(initial=0)])
