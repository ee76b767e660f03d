"""Whether residuals hold a cycle of a given period."""

import numpy as np
from scipy.special import fdtrc

from ..types import Array

_LEVEL = 1e-4  # but two turns can show no more than 1e-2, and three 1e-3
_STRONG = 0.25  # of the variance; as a yearly cycle in months, it doubles a trend's variance


def has_cycle(residuals: Array, turns: Array) -> Array:
    """For each row of ``residuals``, which have NaN for gaps. Steps lie at these ``turns`` of it.

    The cycle must be strong, and come back in the same phase in turn after turn. Slow noise does
    not, whatever its correlation (Victor and Mast's test, 1991).
    """
    last = np.nanmax(turns, initial=0.0)
    is_used = turns < np.floor(last + 0.5) - 1e-6  # a part of a turn would not match the others
    residuals, turns = residuals[:, is_used], turns[is_used]
    whole, order = np.unique(np.floor(turns + 1e-6), return_inverse=True)
    if len(whole) < 2 or len(turns) < 1.9 * len(whole):
        return np.zeros(len(residuals), bool)
    is_seen = np.isfinite(residuals)
    count = np.maximum(is_seen.sum(axis=1, keepdims=True), 1)
    e = np.where(is_seen, residuals, 0.0)
    e = is_seen * (e - e.sum(axis=1, keepdims=True) / count)
    found = np.zeros(len(residuals), bool)
    for harmonic in (1, 2):
        wave = np.exp(2j * np.pi * harmonic * turns)
        wave = is_seen * (wave - (is_seen * wave).sum(axis=1, keepdims=True) / count)
        sums = np.zeros((len(whole), len(e)), complex)
        np.add.at(sums, order, (e * wave).T)
        seen = np.maximum((sums != 0).sum(axis=0), 2)
        steady = np.abs(sums.sum(axis=0)) ** 2 / seen
        scatter = np.maximum((np.abs(sums) ** 2).sum(axis=0) - steady, 1e-300) / (seen - 1)
        # A wave that the steps catch at one phase alone has no length, but for rounding.
        length = np.maximum((np.abs(wave) ** 2).sum(axis=1), count[:, 0] / 4)
        is_strong = 2 * seen * steady > _STRONG * length * (e**2).sum(axis=1)
        with np.errstate(over="ignore"):
            chance = fdtrc(2, 2 * (seen - 1), steady / scatter)
        found |= is_strong & (chance < np.maximum(0.1**seen, _LEVEL))
    return found
