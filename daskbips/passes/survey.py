"""The first pass: counts, the predictors' moments, a uniform pilot, and perhaps a subsample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..core.algebra.column_sums import ColumnSums
from ..core.algebra.rows import Rows, concatenate
from ..core.sampling.offers import Offer, OfferRule
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes

_STREAM = 0x5E1EC7


@dataclass(frozen=True)
class Faults:
    """Counts of rows. ``missing`` has one for each predictor, then y, weights and clusters."""

    missing: Array
    incomplete: int = 0
    negative_weight: int = 0
    zero_weight: int = 0


@dataclass(frozen=True)
class Survey:
    """A summary of the usable rows. The pilot holds those with the smallest random ``keys``."""

    faults: Faults
    count: int
    weight: float
    weight_norm: float
    sums: ColumnSums | None
    pilot: Rows
    keys: Array
    offer: Offer | None = None

    @property
    def effective_size(self) -> float:
        return (self.weight / self.weight_norm) ** 2

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @property
    def covariance(self) -> Array:
        return self._moments[1]

    def in_units_of(self, weight: float) -> Survey:
        """With its rows' weights divided by ``weight``."""
        pilot, offer = self.pilot.reweighted(self.pilot.w / weight), self.offer
        offer = offer and replace(offer, rows=offer.rows.reweighted(offer.rows.w / weight))
        return replace(self, pilot=pilot, offer=offer)

    @cached_property
    @np.errstate(all="ignore")
    def _moments(self) -> tuple[Array, Array]:
        assert self.sums is not None
        return self.sums.moments(self.pilot.X.coding.layout)


def survey(
    passes: Passes, blocks: Blocks, pilot_size: int, seed: int, rule: OfferRule | None
) -> Survey | None:
    per_block = partial(_survey_block, pilot_size, blocks.weighted, rule)
    merge = partial(_merge, pilot_size, rule)
    return passes.over_rows("survey", blocks, per_block, merge, seed=(_STREAM, seed))


def _survey_block(
    pilot_size: int, weighted: bool, rule: OfferRule | None, rows: Rows, rng: np.random.Generator
) -> Survey:
    summary, usable = _summarise_usable(pilot_size, weighted, rows, rng)
    if rule is None or summary.sums is None:
        return summary
    with np.errstate(all="ignore"):
        offer = rule.of_block(usable, summary.sums, float(summary.weight), len(rows), rng)
    return replace(summary, offer=offer)


def _summarise_usable(
    pilot_size: int, weighted: bool, rows: Rows, rng: np.random.Generator
) -> tuple[Survey, Rows]:
    # One NaN or infinity makes the sums NaN too, so only then is the block searched for them.
    labelled = rows.clusters is None or rows.has_clusters().all()
    if labelled and np.isfinite(rows.y).all() and (not weighted or (rows.w > 0).all()):
        summary = _summarise(rows, pilot_size, weighted, rng)
        if summary.sums is not None and np.isfinite(summary.sums.gram.sums).all():
            return summary, rows
    complete = rows.complete()
    bad = rows[~complete]
    present = np.array([np.isfinite(bad.y), np.isfinite(bad.w), bad.has_clusters()])
    faults = Faults(
        np.append(bad.X.missing().sum(axis=0), (~present).sum(axis=1)),
        len(bad),
        int((rows.w < 0).sum()),
        int(((rows.w == 0) & complete).sum()),
    )
    usable = rows[complete & (rows.w > 0)]
    return replace(_summarise(usable, pilot_size, weighted, rng), faults=faults), usable


@np.errstate(all="ignore")
def _summarise(rows: Rows, pilot_size: int, weighted: bool, rng: np.random.Generator) -> Survey:
    n, p = rows.X.shape
    faults = Faults(np.zeros(p + 3, int))
    if n == 0:
        return Survey(faults, 0, 0.0, 0.0, None, rows, np.zeros(0))
    unit = rows.w.max() if weighted else 1.0
    w = rows.w / unit if weighted else rows.w
    total, norm = (w.sum(), np.sqrt(w @ w)) if weighted else (n, np.sqrt(n))
    chosen, keys = _smallest_keys(n, pilot_size, rng)
    sums = ColumnSums.of(rows.X, w)
    return Survey(faults, n, unit * total, float(unit * norm), sums, rows[chosen], keys)


def _smallest_keys(n: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows that would have the smallest of ``n`` exponential keys, without drawing ``n``."""
    if n <= count:
        return np.arange(n), rng.standard_exponential(n)
    keys = np.cumsum(rng.standard_exponential(count) / (n - np.arange(count)))
    return rng.choice(n, count, replace=False), keys


@np.errstate(all="ignore")
def _merge(pilot_size: int, rule: OfferRule | None, parts: Sequence[Survey]) -> Survey:
    faults = Faults(
        np.sum([part.faults.missing for part in parts], axis=0),
        sum(part.faults.incomplete for part in parts),
        sum(part.faults.negative_weight for part in parts),
        sum(part.faults.zero_weight for part in parts),
    )
    parts = [part for part in parts if part.count] or parts[:1]
    if len(parts) == 1:
        return replace(parts[0], faults=faults)
    weights = np.array([part.weight for part in parts])
    keys = np.concatenate([part.keys for part in parts])
    kept = np.sort(np.argsort(keys)[:pilot_size])
    count, weight = sum(part.count for part in parts), float(weights.sum())
    sums = ColumnSums.merge([part.sums for part in parts if part.sums], weights / weight)
    offers = [part.offer for part in parts if part.offer]
    return Survey(
        faults,
        count,
        weight,
        np.hypot.reduce([part.weight_norm for part in parts]),
        sums,
        concatenate([part.pilot for part in parts])[kept],
        keys[kept],
        None if rule is None else rule.merged(offers, sums, count, weight),
    )
