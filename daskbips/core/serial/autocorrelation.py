"""Standard errors for a series whose errors follow one another.

A coefficient's error is nearly a sum ``Σ a_t s_t`` of the residuals' scores. Its variance is the
scores' spectrum, weighted by the squared cosine transform of ``a``. So it grows much for a trend,
and not at all for a predictor that is itself white noise. The spectrum is uncertain, and Student's
law gets the degrees of freedom that match the mean and variance of the precision.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from ..series.fits import OK, WANDERS, Fits
from ..series.traces import Traces
from ..types import Array
from .spectra import Spectra, spectra_for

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
        factor, steps, noise = _inflation(_in_bands(own), spectra_for(n))
        fits.se[rows] *= np.sqrt(np.maximum(factor, 1.0))
        fits.df[rows] = np.maximum(1 / (1 / fits.df[rows] + noise), 1.0)
        wanders = is_ok[rows] & (steps < _FEWEST_STEPS)
        fits.status[rows] = np.where(wanders, WANDERS, fits.status[rows])


class _Bands(NamedTuple):
    """A row for each series; but the last two have one for all, if predictors are shared.

    The scores have these ``squares``, in so many cosines as the fit has ``left``. Each term has
    these shares of its ``effects`` there.
    """

    squares: Array
    left: Array
    effects: Array

    def of(self, rows: Array) -> _Bands:
        return _Bands(*(own if len(own) == 1 else own[rows] for own in self))


@np.errstate(divide="ignore", invalid="ignore")  # a term that is constant has no effects
def _in_bands(traces: Traces) -> _Bands:
    z = dct(traces.z, norm="ortho")
    z[..., 0] = 0.0
    squares = z**2
    taken = (squares / (squares.sum(axis=2, keepdims=True) + 1e-300)).sum(axis=1)
    taken[:, 0] = 1.0
    effects = traces.directions @ z
    effects[:, 0, 0] = np.sqrt(z.shape[2])
    effects /= np.abs(effects).max(axis=2, keepdims=True)
    own = dct(traces.scores, norm="ortho") ** 2, np.maximum(1 - taken, 0.0), effects**2
    squares, left, effects = map(spectra_for(z.shape[2]).in_bands, own)
    squares *= left.sum(axis=1, keepdims=True) / squares.sum(axis=1, keepdims=True)
    return _Bands(squares, left, effects / effects.sum(axis=2, keepdims=True))


@np.errstate(divide="ignore", invalid="ignore")
def _inflation(bands: _Bands, spectra: Spectra) -> Array:
    """Three arrays, with a row for each series and a column for each term.

    They hold the variance over that of independent steps, as a harmonic mean over the spectra; the
    steps that count as independent; and what the doubt about the spectrum adds to ``1 / df``.
    """
    (squares, left, effects), slow = bands, spectra.powers.shape[1]
    chances, levels, misfits = spectra.posterior(squares[:, :slow], left[:, :slow])
    variances = effects[..., :slow] @ spectra.powers.T * levels[:, None]
    typical = np.exp(np.einsum("ijk,ik->ij", np.log(variances, dtype=np.float32), chances))
    # Fast bands have cosines enough to measure their own power.
    variances += effects[..., slow:] @ (squares / np.maximum(left, 1.0))[:, slow:, None]
    precisions = np.reciprocal(variances, out=variances)
    mean = np.einsum("ijk,ik->ij", precisions, chances)
    square = np.einsum("ijk,ijk,ik->ij", precisions, precisions, chances)
    # The slow bands' level is measured on fewer cosines than the plain variance was.
    counted = np.maximum(left[:, :slow].sum(axis=1, keepdims=True), 0.5)
    fewer = 1 / counted - 1 / left.sum(axis=1, keepdims=True)
    noise = (square / mean**2 - 1) / 2 + fewer * effects[..., :slow].sum(axis=2) ** 2
    whole = squares[:, :slow].sum(axis=1, keepdims=True) * spectra.edges[slow] / counted
    found = np.array([1 / mean, whole / typical, noise])
    if misfits.any() and (slower := spectra.slower()) is not None:
        found[:, misfits] = _inflation(bands.of(misfits), slower)
    return found
