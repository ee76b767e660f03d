"""The first pass: counts, the predictors' moments, and a uniform pilot sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.algebra.products import weighted_grams
from ..core.algebra.rows import Rows, concatenate
from ..core.types import Array
from ..data.blocks import Blocks
from .runner import Passes

_STREAM = 0x5E1EC7


@dataclass(frozen=True)
class Faults:
    """Counts of rows. ``missing`` has one for each predictor, then the response and weights."""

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
    mean: Array
    covariance: Array
    pilot: Rows
    keys: Array

    @property
    def effective_size(self) -> float:
        return (self.weight / self.weight_norm) ** 2


def survey(passes: Passes, blocks: Blocks, pilot_size: int, seed: int) -> Survey | None:
    per_block = partial(_survey_block, pilot_size, blocks.weighted)
    return passes.over_rows(
        "survey", blocks, per_block, partial(_merge, pilot_size), seed=(_STREAM, seed)
    )


def _survey_block(pilot_size: int, weighted: bool, rows: Rows, rng: np.random.Generator) -> Survey:
    # One NaN or infinity makes the sums NaN too, so only then is the block searched for them.
    if np.isfinite(rows.y).all() and (not weighted or (rows.w > 0).all()):
        summary = _summarise(rows, pilot_size, weighted, rng)
        if np.isfinite(summary.covariance).all():
            return summary
    bad = ~np.isfinite(np.column_stack([rows.X, rows.y, rows.w]))
    incomplete = bad.any(axis=1)
    faults = Faults(
        bad.sum(axis=0),
        int(incomplete.sum()),
        int((rows.w < 0).sum()),
        int(((rows.w == 0) & ~incomplete).sum()),
    )
    usable = rows[~incomplete & (rows.w > 0)]
    return replace(_summarise(usable, pilot_size, weighted, rng), faults=faults)


@np.errstate(all="ignore")
def _summarise(rows: Rows, pilot_size: int, weighted: bool, rng: np.random.Generator) -> Survey:
    n, p = rows.X.shape
    faults = Faults(np.zeros(p + 2, int))
    if n == 0:
        return Survey(faults, 0, 0.0, 0.0, np.zeros(p), np.zeros((p, p)), rows, np.zeros(0))
    unit = rows.w.max() if weighted else 1.0
    w = rows.w / unit if weighted else rows.w
    total, norm = (w.sum(), np.sqrt(w @ w)) if weighted else (n, np.sqrt(n))
    # Summing about a point within the data keeps large offsets from cancelling digits, and
    # leaves a constant column exactly zero.
    head = rows[:: max(n // 64, 1)]
    shift = head.X[0] + np.average(head.X - head.X[0], axis=0, weights=head.w / unit + 1e-300)
    sums, grams = weighted_grams(rows.X, shift, w[None])
    offset = sums[0] / total
    covariance = grams[0] / total - np.outer(offset, offset)
    chosen, keys = _smallest_keys(n, pilot_size, rng)
    return Survey(
        faults, n, unit * total, float(unit * norm), shift + offset, covariance, rows[chosen], keys
    )


def _smallest_keys(n: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rows that would have the smallest of ``n`` exponential keys, without drawing ``n``."""
    if n <= count:
        return np.arange(n), rng.standard_exponential(n)
    keys = np.cumsum(rng.standard_exponential(count) / (n - np.arange(count)))
    return rng.choice(n, count, replace=False), keys


@np.errstate(all="ignore")
def _merge(pilot_size: int, parts: Sequence[Survey]) -> Survey:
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
    shares = weights / weights.sum()
    offsets = np.array([part.mean for part in parts]) - parts[shares.argmax()].mean
    shift = shares @ offsets
    between = (offsets - shift).T * shares @ (offsets - shift)
    keys = np.concatenate([part.keys for part in parts])
    kept = np.sort(np.argsort(keys)[:pilot_size])
    return Survey(
        faults,
        sum(part.count for part in parts),
        weights.sum(),
        np.hypot.reduce([part.weight_norm for part in parts]),
        parts[shares.argmax()].mean + shift,
        between + sum(share * part.covariance for share, part in zip(shares, parts, strict=True)),
        concatenate([part.pilot for part in parts])[kept],
        keys[kept],
    )
