"""Standard errors for a series whose errors follow one another.

A coefficient's error is nearly a sum ``Σ a_t s_t`` of the residuals' scores. Its variance is the
scores' spectrum, weighted by the squared cosine transform of ``a``. So it grows much for a trend,
and not at all for a predictor that is itself white noise. The spectrum is uncertain, and Student's
law gets the degrees of freedom that match the mean and variance of the precision.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import dct

from ..series.fits import OK, WANDERS, Fits
from ..series.traces import Traces
from ..types import Array
from .spectra import spectra_for

_FEWEST_STEPS = 2.7  # that count as independent. Two random walks in three have fewer.
_EXACT = 1e6  # a slope of so many standard errors leaves only rounding in the residuals


def allow_for_autocorrelation(fits: Fits, traces: Traces, is_shared: bool) -> None:
    """Widen the errors in place. If ``is_shared``, complete series all have the same predictors."""
    is_ok = fits.status == OK
    is_exact = (is_ok & (np.abs(fits.coef) > _EXACT * fits.se))[:, 1:].any(axis=1)
    lengths = np.where(traces.scores.any(axis=1) & ~is_exact, fits.n, 0)
    for n in np.unique(lengths[lengths > 0]).tolist():
        rows = np.flatnonzero(lengths == n)
        designs = rows[:1] if is_shared and n == traces.scores.shape[1] else rows
        own = Traces(traces.scores[rows, :n], traces.z[designs, :, :n], traces.directions[designs])
        factor, typical, noise = _inflation(own)
        fits.se[rows] *= np.sqrt(np.maximum(factor, 1.0))
        fits.df[rows] = np.maximum(1 / (1 / fits.df[rows] + noise), 1.0)
        wanders = is_ok[rows] & (n < _FEWEST_STEPS * typical)
        fits.status[rows] = np.where(wanders, WANDERS, fits.status[rows])


@np.errstate(divide="ignore", invalid="ignore")  # a term that is constant has no effects
def _inflation(traces: Traces) -> tuple[Array, Array, Array]:
    """The variances over those of independent steps; and what their doubt adds to ``1 / df``.

    The first is the harmonic mean over the spectra, and the second the geometric.
    """
    spectra = spectra_for(traces.scores.shape[1])
    slow = spectra.powers.shape[1]
    left, effects = map(spectra.in_bands, _in_cosines(traces))
    effects /= effects.sum(axis=2, keepdims=True)
    squares, df = spectra.in_bands(dct(traces.scores, norm="ortho") ** 2), left.sum(axis=1)[:, None]
    squares *= df / squares.sum(axis=1, keepdims=True)
    chances, levels = spectra.posterior(squares[:, :slow], left[:, :slow])
    # Fast bands have cosines enough to measure their own power.
    fast = effects[..., slow:] @ (squares / np.maximum(left, 1.0))[:, slow:, None]
    variances = effects[..., :slow] @ spectra.powers.T * levels[:, None]
    variances += fast
    logarithm = np.einsum("ijk,ik->ij", np.log(variances, dtype=np.float32), chances)
    precisions = np.reciprocal(variances, out=variances)
    mean = np.einsum("ijk,ik->ij", precisions, chances)
    square = np.einsum("ijk,ijk,ik->ij", precisions, precisions, chances)
    # The slow bands' level is measured on fewer cosines than the plain variance was.
    fewer = 1 / np.maximum(left[:, :slow].sum(axis=1, keepdims=True), 0.5) - 1 / df
    noise = (square / mean**2 - 1) / 2 + fewer * effects[..., :slow].sum(axis=2) ** 2
    return 1 / mean, np.exp(logarithm), noise


def _in_cosines(traces: Traces) -> tuple[Array, Array]:
    """The share of each cosine that the fit leaves in the residuals; and the squares of ``a``."""
    z = dct(traces.z, norm="ortho")
    z[..., 0] = 0.0
    squares = z**2
    taken = (squares / (squares.sum(axis=2, keepdims=True) + 1e-300)).sum(axis=1)
    taken[:, 0] = 1.0
    effects = traces.directions @ z
    effects[:, 0, 0] = np.sqrt(z.shape[2])
    effects /= np.abs(effects).max(axis=2, keepdims=True)
    return np.maximum(1 - taken, 0.0), effects**2
