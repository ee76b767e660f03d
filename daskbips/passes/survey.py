"""The first pass: counts, the predictors' moments, a uniform pilot, and perhaps a subsample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..core.algebra.column_sums import ColumnSums, ResponseSums
from ..core.algebra.rows import Rows
from ..core.sampling.offers import Offer, OfferRule
from ..core.sampling.smallest_keys import KeyedSample
from ..core.types import Array
from ..data.blocks import Blocks
from ..data.piece import Once, anew
from ..running.requests import Request, Steps, Work

STREAM = 0x5E1EC7


@dataclass(frozen=True)
class Faults:
    """Counts of rows. ``missing`` has one for each predictor, then y, weights and clusters."""

    missing: Array
    incomplete: int = 0
    negative_weight: int = 0
    zero_weight: int = 0

    @staticmethod
    def of(rows: Rows) -> tuple[Faults, Array]:
        """Also the mask of the usable rows."""
        complete = rows.complete()
        bad = rows[~complete]
        present = np.array([np.isfinite(bad.y), np.isfinite(bad.w), bad.has_clusters()])
        faults = Faults(
            np.append(bad.X.missing().sum(axis=0), (~present).sum(axis=1)),
            len(bad),
            int((rows.w < 0).sum()),
            int(((rows.w == 0) & complete).sum()),
        )
        return faults, complete & (rows.w > 0)

    @staticmethod
    def merge(parts: Sequence[Faults]) -> Faults:
        return Faults(
            np.sum([part.missing for part in parts], axis=0),
            sum(part.incomplete for part in parts),
            sum(part.negative_weight for part in parts),
            sum(part.zero_weight for part in parts),
        )


@dataclass(frozen=True)
class Survey:
    """A summary of the usable rows. A uniform ``sample`` of them is the pilot.

    ``copies`` counts each row as often as a frequency weight says. If the predictors
    ``are_collinear``, or some constant, their covariance has a `ridge` that makes it definite.
    """

    faults: Faults
    weight: float
    weight_norm: float
    sums: ColumnSums | None
    sample: KeyedSample
    copies: int = 0
    response: ResponseSums | None = None
    offer: Offer | None = None
    are_collinear: bool = False

    @property
    def count(self) -> int:
        return self.sample.count

    @property
    def pilot(self) -> Rows:
        return self.sample.rows

    @property
    def effective_size(self) -> float:
        return (self.weight / self.weight_norm) ** 2

    @property
    def mean(self) -> Array:
        return self._moments[0]

    @cached_property
    def covariance(self) -> Array:
        return self._moments[1] + np.diag(self.ridge) if self.are_collinear else self._moments[1]

    @property
    def ridge(self) -> Array:
        """A constant gets a variance so large that, standardised, it is zero."""
        if not self.are_collinear:
            return np.zeros(len(self.mean))
        variances, layout = self._moments[1].diagonal(), self.pilot.X.coding.layout
        rounding = np.full(len(variances), 1e-12)  # a sparse column is summed about zero
        rounding[slice(None) if layout is None else layout.dense] = 1e-30
        squares = np.minimum(np.abs(self.mean), 1e150) ** 2
        is_constant = variances <= 1e-300 + rounding * squares
        return np.where(is_constant, 1 + squares, 1e-8 * variances + rounding * squares)

    @property
    def deviations(self) -> Array:
        """The predictors' standard ones."""
        return np.sqrt(self.covariance.diagonal())

    def in_units_of(self, weight: float) -> Survey:
        """With its rows' weights divided by ``weight``."""
        pilot, offer = self.pilot.reweighted(self.pilot.w / weight), self.offer
        offer = offer and replace(offer, rows=offer.rows.reweighted(offer.rows.w / weight))
        return replace(self, sample=replace(self.sample, rows=pilot), offer=offer)

    @cached_property
    @np.errstate(all="ignore")
    def _moments(self) -> tuple[Array, Array]:
        assert self.sums is not None
        return self.sums.moments(self.pilot.X.coding.layout)


@dataclass(frozen=True)
class SurveyRequest:
    """With a ``rule``, blocks offer rows for a draw. ``sums_response`` is for least squares."""

    pilot_size: int
    weighted: bool
    rule: OfferRule | None
    sums_response: bool


def survey(blocks: Blocks, request: SurveyRequest, seed: int) -> Steps[Survey | None]:
    per_block, merge = partial(survey_block, request), partial(merge_surveys, request)
    # Without the total, each block offers an equal share of the rows.
    apart = request.rule is not None and not request.rule.total_rows > 0
    work = Work(per_block, merge, blocks.reader, (STREAM, seed), shares=True, apart=apart)
    return (yield [Request("survey", blocks.source, work)])[0]


def survey_block(
    request: SurveyRequest, rows: Rows, rng: np.random.Generator, once: Once
) -> Survey:
    summary, usable = (
        _with_offer(request, rows, rng) if once is anew else _shared(request, rows, rng, once)
    )
    if not request.sums_response or summary.sums is None:
        return summary
    w = usable.w / usable.w.max() if request.weighted else usable.w
    with np.errstate(all="ignore"):
        return replace(summary, response=ResponseSums.of(usable.X, usable.y, w, summary.sums))


def _shared(
    request: SurveyRequest, rows: Rows, rng: np.random.Generator, once: Once
) -> tuple[Survey, Rows]:
    """Nothing drawn depends on the response's values, so models of several can share a survey.

    The first makes it with the rows' numbers for responses, and each then looks up its own.
    """
    numbered = replace(rows, y=np.where(np.isfinite(rows.y), np.arange(len(rows)), np.nan))
    key = repr(replace(request, sums_response=False)), id(rows.X), repr(rng.bit_generator.state)
    earlier: list[Any] = once(key, list)
    found = next((own for own in earlier if _are_alike(own[0], numbered)), None)
    if found is None:
        found = numbered, *_with_offer(request, numbered, rng), rng.bit_generator.state
        earlier.append(found)
    first, summary, usable, rng.bit_generator.state = found

    def own(some: Rows) -> Rows:
        return rows if some is first else replace(some, y=rows.y[some.y.astype(int)])

    offer = summary.offer and replace(summary.offer, rows=own(summary.offer.rows))
    sample = replace(summary.sample, rows=own(summary.pilot))
    return replace(summary, sample=sample, offer=offer), own(usable)


def _are_alike(first: Rows, second: Rows) -> bool:
    """For rows that have the same predictors."""
    is_same = first.clusters is second.clusters and (first.copies is None) == (
        second.copies is None
    )
    return (
        is_same
        and np.array_equal(first.w, second.w)
        and np.array_equal(np.isnan(first.y), np.isnan(second.y))
    )


def _with_offer(
    request: SurveyRequest, rows: Rows, rng: np.random.Generator
) -> tuple[Survey, Rows]:
    """And the usable rows."""
    summary, usable = _summarise_usable(request, rows, rng)
    if (rule := request.rule) is None or summary.sums is None:
        return summary, usable
    with np.errstate(all="ignore"):
        offer = rule.of_block(usable, summary.sums, float(summary.weight), len(rows), rng)
    return replace(summary, offer=offer), usable


def _summarise_usable(
    request: SurveyRequest, rows: Rows, rng: np.random.Generator
) -> tuple[Survey, Rows]:
    # One NaN or infinity makes the sums NaN too, so only then is the block searched for them.
    labelled = rows.clusters is None or rows.has_clusters().all()
    if labelled and np.isfinite(rows.y).all() and (not request.weighted or (rows.w > 0).all()):
        summary = _summarise(rows, request, rng)
        if summary.sums is not None and np.isfinite(summary.sums.gram.sums).all():
            return summary, rows
    faults, is_usable = Faults.of(rows)
    usable = rows[is_usable]
    return replace(_summarise(usable, request, rng), faults=faults), usable


@np.errstate(all="ignore")
def _summarise(rows: Rows, request: SurveyRequest, rng: np.random.Generator) -> Survey:
    (n, p), weighted = rows.X.shape, request.weighted
    faults = Faults(np.zeros(p + 3, int))
    if n == 0:
        return Survey(faults, 0.0, 0.0, None, KeyedSample(rows, np.zeros(0), 0))
    unit = rows.w.max() if weighted else 1.0
    w = rows.w / unit if weighted else rows.w
    total, norm = (w.sum(), np.sqrt(w @ rows.per_copy(w))) if weighted else (n, np.sqrt(n))
    sample, sums = KeyedSample.uniform(rows, request.pilot_size, rng), ColumnSums.of(rows.X, w)
    return Survey(faults, unit * total, float(unit * norm), sums, sample, rows.count)


@np.errstate(all="ignore")
def merge_surveys(request: SurveyRequest, parts: Sequence[Survey]) -> Survey:
    faults = Faults.merge([part.faults for part in parts])
    parts = [part for part in parts if part.count] or parts[:1]
    if len(parts) == 1:
        return replace(parts[0], faults=faults)
    weights = np.array([part.weight for part in parts])
    sample = KeyedSample.merge(request.pilot_size, [part.sample for part in parts])
    weight, columns = float(weights.sum()), [part.sums for part in parts if part.sums]
    sums, shares = ColumnSums.merge(columns, weights / weight), weights / weight
    responses = [part.response for part in parts if part.response]
    offers = [part.offer for part in parts if part.offer]
    return Survey(
        faults,
        weight,
        np.hypot.reduce([part.weight_norm for part in parts]),
        sums,
        sample,
        sum(part.copies for part in parts),
        ResponseSums.merge(responses, columns, shares) if responses else None,
        None if request.rule is None else request.rule.merged(offers, sums, sample.count, weight),
    )
