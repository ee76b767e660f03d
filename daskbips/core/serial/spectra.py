"""The spectra that a series' noise may have, and how likely each is.

A series of ``n`` steps is a sum of ``n`` cosines, the ``j``-th of which makes ``j`` half turns.
Under stationary noise their coefficients are nearly independent, and the spectrum gives their
variances. A trend's error depends on the slowest, so only slow ones are modelled, as in Müller and
Watson (2008): how the noise behaves from step to step then cannot hide how it drifts.

The candidates are autoregressions, from independent noise to a random walk, each alone and with
slower noise underneath. `examples.reliability.trends` measures what their priors give.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..types import Array

_MODELLED = 96  # cosines
_FEWEST_BANDS = 4
_MISFIT = 1.5  # the deviance of the fastest band, which chance exceeds about one time in ten
_SPACING, _PRIOR_DECAY, _TILT = 0.35, 0.4, 0.3  # all in persistence, log((1 + ρ) / (1 - ρ))
_INDEPENDENT = 2  # how many times the prior of plain independent noise is raised
_SLOW_COSINES = 3  # where the slower noise has half of its power
_SLOW_PRIORS = {0: 0.7, 3: 0.15, 10: 0.15}  # by its power over the autoregression's there


@dataclass(frozen=True)
class Spectra:
    """Cosines are pooled in bands of half an octave, between ``edges``.

    ``powers`` has a row for each candidate, and a column for each of the first bands. The first of
    all has the constant too: nothing shows of noise slower than the series is long.
    """

    edges: Array
    powers: Array
    persistence: Array
    log_prior: Array

    def in_bands(self, values: Array) -> Array:
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def slower(self) -> Spectra | None:
        """Without the fastest band, for a series that no candidate fits there.

        A running mean or a filter has then usually removed its power, so persistence is likelier.
        """
        if self.powers.shape[1] <= _FEWEST_BANDS:
            return None
        log_prior = self.log_prior + _TILT * self.persistence
        return replace(self, powers=self.powers[:, :-1], log_prior=log_prior)

    def posterior(self, squares: Array, counts: Array) -> tuple[Array, Array, Array]:
        """Each candidate's probability, by Whittle's likelihood, and the multiple of it that fits;
        and whether even the best misfits the fastest band.

        A band has this sum of ``squares`` from these ``counts`` of cosines; a row for each series.
        """
        total = np.maximum(counts.sum(axis=1, keepdims=True), 0.5)
        levels = (squares / total + 1e-300) @ (1 / self.powers).T
        logs = np.log(levels) * (-total / 2)
        logs -= counts @ np.log(self.powers).T / 2
        rows, best, count = np.arange(len(logs)), logs.argmax(axis=1), counts[:, -1]
        ratio = squares[:, -1] / (count * self.powers[best, -1] * levels[rows, best])
        logs += self.log_prior
        logs -= logs.max(axis=1, keepdims=True)
        chances = np.exp(logs, out=logs)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances, levels, count * (ratio - 1 - np.log(ratio)) > _MISFIT


@lru_cache(1024)
def spectra_for(n: int) -> Spectra:
    last = n if n < 1.4 * _MODELLED else _MODELLED
    slow_edges = _edges(2, last)
    edges = np.r_[0, slow_edges, _edges(last, n)[1:]]
    persistence = np.arange(0, np.log(4 * n), _SPACING)
    rho, j = np.tanh(persistence / 2)[:, None], np.maximum(np.arange(last), 1)
    fast = 1 / ((1 - rho) ** 2 + 4 * rho * np.sin(np.pi * j / (2 * n)) ** 2)
    slow = fast[:, [min(_SLOW_COSINES, n - 1)]] / (1 + (j / _SLOW_COSINES) ** 2)
    each = np.concatenate([fast + ratio * slow for ratio in _SLOW_PRIORS])
    modelled = edges[: len(slow_edges) + 1]
    powers = np.add.reduceat(each, modelled[:-1], axis=1) / np.diff(modelled)
    prior = np.outer(list(_SLOW_PRIORS.values()), np.exp(-_PRIOR_DECAY * persistence))
    prior[0, 0] *= _INDEPENDENT
    return Spectra(edges, powers, np.tile(persistence, len(prior)), np.log(prior).ravel())


def _edges(first: int, last: int) -> Array:
    count = int(np.ceil(2 * np.log2(last / first))) + 1
    return np.unique(np.geomspace(first, max(first, last), count).round().astype(int))
