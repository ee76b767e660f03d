"""The Poisson draw, with an expected size that is exactly the one asked for.

The probabilities' normaliser and threshold depend on every row's score. So blocks return the
rows that could be drawn under a generous bound, with their uniform variates and the sum of all
scores, and the coordinator then settles the rates and thins the candidates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..core.algebra.rows import Rows, concatenate
from ..core.inference.steering import FarRows, far_rows
from ..core.sampling.offers import FLOOR, Offer
from ..core.sampling.probabilities import EqualScore, Leverage, Rates, optimal_slope
from ..core.types import Array
from ..data.blocks import Blocks
from ..running.requests import Steps, over_rows
from .survey import Survey

Score = Callable[[Rows], Array]

_STREAM = 0xD4A3
_OVERSAMPLING = 1.5
_ATTEMPTS = 3


@dataclass(frozen=True)
class Sampler:
    """Gives any row its probability. A ``score`` of None stands for the leverage."""

    score: Score | None
    leverage: Leverage
    rates: Rates

    def __call__(self, rows: Rows) -> Array:
        leverages = self.leverage(rows)
        return self.rates(leverages if self.score is None else self.score(rows), leverages, rows.w)


@dataclass(frozen=True, repr=False)
class Subsample:
    """The drawn ``rows``, weighted by ``w / π``, and each one's ``probability`` ``π``.

    ``sampler`` is None if every row was taken. Weights are in units of ``weight_unit``.
    """

    rows: Rows
    probability: Array
    sampler: Sampler | None
    weight_unit: float = 1.0

    @property
    def is_everything(self) -> bool:
        return self.sampler is None

    @property
    def follows_response(self) -> bool:
        """Whether a row's chance of being drawn depended on its response."""
        return self.sampler is not None and not isinstance(self.sampler.score, EqualScore | None)

    @cached_property
    def X(self) -> Array:
        """Expanded only when asked for: a large factor's columns can take gigabytes."""
        return self.rows.array

    @property
    def y(self) -> Array:
        return self.rows.y

    @cached_property
    def weight(self) -> Array:
        """The sample weight over the probability."""
        return self.rows.w * self.weight_unit

    @cached_property
    def variance_factors(self) -> Array:
        """What turns the rows' squared weights into those of the rows that they stand for."""
        return self.rows.per_copy(self.probability)

    @cached_property
    def far_rows(self) -> list[FarRows]:
        """Those that are far out in each stored column."""
        return far_rows(self.rows.X, self.rows.normalised().w)

    @property
    def as_sample(self) -> Rows:
        """The rows, for a fit to them alone. Copies are drawn together, so they count for less."""
        if self.rows.copies is None:
            return self.rows
        return replace(self.rows, copies=1 / (1 - self.probability + self.variance_factors))

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Subsample of {len(self):,} rows: X, y, weight, probability>"


@dataclass(frozen=True)
class _Candidates:
    """Every row that any slope up to ``bound`` would draw or cap."""

    rows: Rows
    variates: Array
    scores: Array
    leverages: Array
    total_score: float
    bound: float

    def __getitem__(self, index: Array) -> _Candidates:
        return replace(
            self,
            rows=self.rows[index],
            variates=self.variates[index],
            scores=self.scores[index],
            leverages=self.leverages[index],
        )


def draw(
    blocks: Blocks,
    survey: Survey,
    score: Score | None,
    size: int,
    mix: float,
    seed: int,
    leverage: Leverage | None = None,
) -> Steps[Subsample]:
    """Draw about ``size`` rows, of more than that, in proportion to ``score``."""
    n, p = survey.count, len(survey.mean)
    leverage = leverage or Leverage.of(survey.mean, survey.covariance, n)
    pilot_scores = (score or leverage)(survey.pilot)
    if not (np.isfinite(pilot_scores).all() and pilot_scores.any()):
        score, pilot_scores = EqualScore(), np.ones(len(pilot_scores))
    rates = Rates(_slope_bound(pilot_scores, size / n), mix, size / n, min(FLOOR, size / (2 * p)))
    for _ in range(_ATTEMPTS):
        sampler = Sampler(score, leverage, rates)
        limit = 4 * size + 100
        per_block, merge = partial(_draw_block, sampler, limit), partial(_merge, rates, limit)
        candidates = yield from over_rows("draw", blocks, per_block, merge, seed=(_STREAM, seed))
        # Leverages sum to the number of columns, which spares computing most of them.
        total = p if score is None else candidates.total_score
        slope = optimal_slope(candidates.scores, total, size)
        # Rounds reach the same fit from a somewhat smaller draw, so it is not repeated.
        if slope <= candidates.bound or (score is None and slope <= 2 * candidates.bound):
            break
        rates = replace(rates, slope=2 * min(slope, 1e3 * rates.slope))
    settled = _settled(rates, candidates, total, size)
    probabilities = settled(candidates.scores, candidates.leverages, candidates.rows.w)
    drawn = candidates.variates < probabilities
    rows, probabilities = candidates.rows[drawn], probabilities[drawn]
    return Subsample(
        rows.reweighted(rows.w / probabilities), probabilities, Sampler(score, leverage, settled)
    )


def draw_from_offer(survey: Survey, offer: Offer, size: int, mix: float) -> Subsample:
    """Draw by leverage among the rows that the survey kept, without a pass.

    A row that its own block offered with a smaller probability than the sampler's keeps that one.
    """
    n, p = survey.count, len(survey.mean)
    leverage = Leverage.of(survey.mean, survey.covariance, n)
    leverages, bound = leverage(offer.rows), 1e6 * n
    candidates = _Candidates(offer.rows, offer.variates, leverages, leverages, p, bound)
    # The paper's cap leaves out some of the largest rows, and each of those is a kink in the loss.
    floor = max(min(FLOOR, size / (2 * p)), (1 - mix) * size / p)
    rates = _settled(Rates(bound, mix, size / n, floor), candidates, p, size)
    drawn = offer.thinned(rates(leverages, leverages, offer.rows.w))
    rows = drawn.rows.reweighted(drawn.rows.w / drawn.probabilities)
    return Subsample(rows, drawn.probabilities, Sampler(None, leverage, rates))


def _slope_bound(pilot_scores: Array, share: float) -> float:
    """An upper bound, from the pilot, on the `Rates` slope that draws this share of the rows."""
    positive = pilot_scores[pilot_scores > 0]
    trimmed = np.minimum(pilot_scores, np.quantile(positive, 0.95))
    slope = optimal_slope(trimmed, trimmed.sum(), min(share, 0.999) * len(trimmed))
    return _OVERSAMPLING * min(slope, 1 / positive.min())


def _settled(rates: Rates, candidates: _Candidates, total: float, size: int) -> Rates:
    """The rates whose probabilities sum to ``size``, making room for what the floor adds."""
    scores, leverages = candidates.scores, candidates.leverages
    settled, budget = rates, float(size)
    for _ in range(3):
        slope = min(optimal_slope(scores, total, budget), candidates.bound)
        settled = replace(rates, slope=slope, share=rates.share * budget / size)
        final = settled(scores, leverages, candidates.rows.w)
        drawn = candidates.variates < final
        added = (1 - settled.unfloored(scores)[drawn] / final[drawn]).sum()
        if not added:
            break
        budget = max(size - added, size / 2)
    return settled


def _draw_block(sampler: Sampler, limit: int, rows: Rows, rng: np.random.Generator) -> _Candidates:
    variates = rng.random(len(rows))
    rates, bounds = sampler.rates, sampler.leverage.upper_bound(rows)
    scores = bounds if sampler.score is None else sampler.score(rows)
    possible = np.flatnonzero(rates.could_draw(variates, scores, bounds, rows.w))
    rows = rows[possible]
    leverages = sampler.leverage(rows)
    kept = leverages if sampler.score is None else scores[possible]
    candidates = _Candidates(rows, variates[possible], kept, leverages, scores.sum(), rates.slope)
    return _pruned(rates, limit, candidates)


def _merge(rates: Rates, limit: int, parts: Sequence[_Candidates]) -> _Candidates:
    merged = _Candidates(
        concatenate([part.rows for part in parts]),
        np.concatenate([part.variates for part in parts]),
        np.concatenate([part.scores for part in parts]),
        np.concatenate([part.leverages for part in parts]),
        sum(part.total_score for part in parts),
        min(part.bound for part in parts),
    )
    return _pruned(rates, limit, merged)


def _pruned(rates: Rates, limit: int, candidates: _Candidates) -> _Candidates:
    """Keep what the bound needs, lowering the bound if that is more than ``limit`` rows."""
    shortfall = candidates.variates - rates.mix * rates.share
    least = rates.least(candidates.leverages, candidates.rows.w)
    certain = (shortfall < 0) | (candidates.variates < least)
    with np.errstate(divide="ignore", invalid="ignore"):
        least_slope = np.minimum(shortfall / (1 - rates.mix), 1) / candidates.scores
    least_slope[certain] = 0
    bound = candidates.bound
    if len(least_slope) > limit:
        bound = min(bound, np.partition(least_slope, limit)[limit])
    needed = least_slope <= bound
    return replace(candidates if needed.all() else candidates[needed], bound=bound)
