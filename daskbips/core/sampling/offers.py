"""Drawing by leverage in the same pass that measures the leverages' Gram matrix.

A block cannot know its rows' leverages in all of the data. So it offers about twice its share of
the subsample, by their leverages among its own rows, and every row of a level that is rare there.
Each row keeps its uniform variate, and the least probability that it has been given so far. A later
step can therefore thin the rows to any smaller probability, and they remain a Poisson sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..algebra.column_sums import ColumnSums
from ..algebra.entries import entry_squares
from ..algebra.matrix import Matrix
from ..algebra.products import mapped_squares, scaled_squares
from ..algebra.rows import Rows, concatenate
from ..compiled import compiled, inlined
from ..types import Array
from .probabilities import by_weight
from .sizes import SubsampleSize

FLOOR = 10.0
"""A row is drawn with a probability of at least this times its leverage."""

_OVERSAMPLING = 2.0
_LEAST_CELLS = 2**19  # from all blocks together; so little is not worth being sparing with
_LEAST_BLOCK_CELLS = 2**15  # from a block that does not know its share of the rows
_NARROW = 32  # dense columns; with more, leverages ignore their correlations


@dataclass(frozen=True)
class Offer:
    """The rows whose ``variates`` are below their ``probabilities``."""

    rows: Rows
    variates: Array
    probabilities: Array

    @staticmethod
    def concatenate(parts: Sequence[Offer]) -> Offer:
        return Offer(
            concatenate([part.rows for part in parts]),
            np.concatenate([part.variates for part in parts]),
            np.concatenate([part.probabilities for part in parts]),
        )

    def thinned(self, probabilities: Array) -> Offer:
        probabilities = np.minimum(probabilities, self.probabilities)
        kept = np.flatnonzero(self.variates < probabilities)
        return Offer(self.rows[kept], self.variates[kept], probabilities[kept])


@dataclass(frozen=True)
class OfferRule:
    """What the ``blocks`` offer. ``total_rows`` is NaN if their lengths are unknown."""

    size: SubsampleSize
    mix: float
    total_rows: float
    blocks: float

    def of_block(
        self, rows: Rows, sums: ColumnSums, weight: float, scanned: int, rng: np.random.Generator
    ) -> Offer:
        """``rows`` are the usable ones among those ``scanned``, and ``weight`` is their total."""
        known, X = self.total_rows > 0, rows.X
        share = scanned / self.total_rows if known else 1 / self.blocks
        budget = share * self._budget(len(rows) / share, X)
        budget = budget if known else max(budget, _LEAST_BLOCK_CELLS / (X.cells_per_row + 2))
        law = _LocalLaw.of(sums, len(rows), weight, budget, self.mix)
        return law.draw(rows, np.uint64(rng.integers(2**63)))

    def merged(self, parts: Sequence[Offer], sums: ColumnSums, count: int, weight: float) -> Offer:
        """A large offer is thinned to what would do if these rows were all of the data."""
        X = parts[0].rows.X
        budget = self._budget(count, X)
        if sum(len(part.rows) for part in parts) > 1.25 * budget:
            law = _LocalLaw.of(sums, count, weight, budget, self.mix)
            parts = [part.thinned(law(part.rows)) for part in parts]
        return Offer.concatenate(parts)

    def _budget(self, count: float, X: Matrix) -> float:
        return max(_OVERSAMPLING * self.size(count, X), _LEAST_CELLS / (X.cells_per_row + 2))


@dataclass(frozen=True)
class _LocalLaw:
    """A row's probability from its leverage within some set of rows, which has total ``weight``.

    The dense part of the leverage is ``w ‖(x - mean) root‖² / weight``, and at most the same with
    ``bounding_scales`` for ``root``. The sparse part is ``w Σ_j entry_scales_j x_j² / weight``.
    """

    mean: Array
    root: Array | None
    bounding_scales: Array
    entry_scales: Array
    weight: float
    rates: Array

    @staticmethod
    def of(sums: ColumnSums, count: int, weight: float, budget: float, mix: float) -> _LocalLaw:
        covariance = np.nan_to_num(sums.gram.corner[1:, 1:], posinf=0, neginf=0)
        scales = np.sqrt(_inverse_or_zero(covariance.diagonal()))
        entry_scales = _inverse_or_zero(2 * sums.gram.half.diagonal())
        root, bounds, rank = None, scales, int(np.count_nonzero(scales))
        if 1 < rank <= len(scales) <= _NARROW:
            values, vectors = np.linalg.eigh(covariance * scales * scales[:, None])
            values, vectors = values[values > 1e-10], vectors[:, values > 1e-10]
            root = scales[:, None] * vectors / np.sqrt(values)
            bounds, rank = scales / np.sqrt(values[0]), len(values)
        columns = rank + int(np.count_nonzero(entry_scales))
        uniform = budget * (mix if columns else 1.0) / count
        # Twice the mean is the usual mark of a high leverage; below it, no floor is needed.
        rates = [uniform, budget * (1 - mix) / max(columns, 1), 1 / count, 2 * rank / count]
        rates.append(budget / count)
        return _LocalLaw(sums.mean, root, bounds, entry_scales, weight, np.array(rates))

    def __call__(self, rows: Rows) -> Array:
        dense = rows.X.dense
        if self.root is None:
            squares = scaled_squares(dense, self.mean, self.bounding_scales)
        else:
            squares = mapped_squares(dense, self.mean, self.root)
        return _probabilities(squares, self._entry_squares(rows), rows.w, self.weight, self.rates)

    def draw(self, rows: Rows, seed: np.uint64) -> Offer:
        """The bound rejects most rows at a cost linear in the columns."""
        columns = rows.X.dense, self.mean, self.bounding_scales, self._entry_squares(rows)
        kept, variates, bounds = _draw(*columns, rows.w, self.weight, self.rates, seed)
        offer = Offer(rows[kept], variates, bounds)
        return offer if self.root is None else offer.thinned(self(offer.rows))

    def _entry_squares(self, rows: Rows) -> Array:
        entries = rows.X.entries
        return np.empty(0) if entries is None else entry_squares(entries, self.entry_scales)


def _inverse_or_zero(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 1e-300)


@inlined
def _probability(share: float, dense: float, entries: float, rates: Array) -> float:
    """From a row's ``share`` of the weight, and the two parts of its leverage."""
    uniform, slope, least, high = rates[0], rates[1], rates[2], rates[3]
    floor = FLOOR * (least + entries + max(dense - high, 0.0))
    floor = max(floor, by_weight(share / least, rates[4]))
    return min(max(uniform + slope * (dense + entries), floor), 1.0)


@inlined
def _variate(seed: np.uint64, i: int) -> float:
    """The ``i``-th number of the SplitMix64 stream, which needs no array of the others."""
    z = seed + np.uint64(i) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@compiled
def _probabilities(squares: Array, entries: Array, w: Array, weight: float, rates: Array) -> Array:
    probabilities = np.empty(len(w))
    for i in range(len(w)):
        share, sparse_part = w[i] / weight, entries[i] if len(entries) else 0.0
        probabilities[i] = _probability(share, share * squares[i], share * sparse_part, rates)
    return probabilities


@compiled
def _draw(
    X: Array,
    mean: Array,
    scales: Array,
    entries: Array,
    w: Array,
    weight: float,
    rates: Array,
    seed: np.uint64,
) -> tuple[Array, Array, Array]:
    """The rows drawn, their variates and their probabilities."""
    kept, variates, probabilities = np.empty(len(w), np.int64), np.empty(len(w)), np.empty(len(w))
    count = 0
    for i in range(len(w)):
        square = 0.0
        for j in range(len(scales)):
            square += ((X[i, j] - mean[j]) * scales[j]) ** 2
        share, sparse_part = w[i] / weight, entries[i] if len(entries) else 0.0
        probability, variate = (
            _probability(share, share * square, share * sparse_part, rates),
            _variate(seed, i),
        )
        if variate < probability:
            kept[count], variates[count], probabilities[count] = i, variate, probability
            count += 1
    return kept[:count].copy(), variates[:count].copy(), probabilities[:count].copy()
