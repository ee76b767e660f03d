"""The subsample of a rank fit, and the smoothing that the response calls for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.basis import Basis
from ...core.algebra.rows import concatenate
from ...core.distributions.distribution import Distribution
from ...core.inference.leverage import SELF_FITTED, self_fitted_share, unit_leverages
from ...core.ranks.bandwidths import Bandwidths, Smoothing
from ...core.ranks.ties import LARGE, Ties, common_values
from ...core.rounds.quantiles import Quantiles
from ...core.types import Array
from ...fitting.preparing.drawing import Purpose
from ...fitting.preparing.preparation import Prepared
from ...fitting.preparing.problem import Problem
from ...passes.draw import Subsample
from ...passes.ties import UNTIED_ROWS, measure_ties
from ...running.requests import Steps
from .criteria import optimal_score
from .settings import RankSettings


@dataclass(frozen=True)
class RankProblem(Problem):
    """Where nearly all responses are tied, ``balanced`` has enough of the other rows."""

    smoothing: Smoothing
    moment_type: str
    balanced: Subsample | None

    @property
    def drawn_moment_type(self) -> str:
        """For a fit to the subsample alone; see `row_moments`."""
        is_drawn = self.moment_type == "iid" and not self.subsample.is_everything
        return "iid_drawn" if is_drawn else self.moment_type

    def bandwidths_after(self, quantiles: Quantiles, step: Array) -> tuple[Bandwidths, float]:
        """The bandwidths at the end of a step, and the relative error of their scale."""
        smoothing, moved = self.smoothing, quantiles.after(step)
        low, high = map(moved.quantile, smoothing.levels(moved.nodes))
        scale = smoothing.scale_between(low.value, high.value)
        most = smoothing.scale_between(low.value, high.value + np.hypot(low.error, high.error))
        return smoothing.at(scale, self.size), most / scale - 1


def rank_problem(
    data: Prepared, settings: RankSettings, basis: Basis | None = None
) -> Steps[RankProblem]:
    """Draw the subsample. If rounds follow, a large tie in the response is measured in all rows.

    It sets the bandwidth, and the rounds' result must not depend on the draw. A ``basis`` is given
    for a penalised fit, in which no row has leverage enough to fit itself.
    """
    penalised, basis = basis is not None, basis or data.basis()
    drawn = yield from data.draw(optimal_score(data, settings))
    rows = basis.to_working(drawn.as_sample)
    rounds_follow = data.drawing.purpose is not Purpose.ESTIMATE and not drawn.is_everything
    few = rows.thinned() if rounds_follow else rows
    responses, ties, balanced = Distribution.of(few.y, few.w), None, None
    if rounds_follow:
        ties, balanced = yield from _ties_in_data(data, basis, responses, drawn)
    smoothing = settings.smoothing(responses, ties)
    leverages = np.zeros(len(rows)) if penalised else unit_leverages(rows.X)
    shares = drawn.rows.w * drawn.variance_factors / data.survey.count
    exact = float(shares[shares * leverages > SELF_FITTED].sum())
    self_fitted = self_fitted_share(exact, shares, 0 if penalised else rows.X.shape[1] + 1)
    smoothing = replace(smoothing, self_fitted=self_fitted)
    return RankProblem(
        data, drawn, basis, rows, leverages, smoothing, settings.moment_type, balanced
    )


def _ties_in_data(
    data: Prepared, basis: Basis, responses: Distribution, drawn: Subsample
) -> Steps[tuple[Ties, Subsample | None]]:
    """It takes a pass if some value might be a large tie, within four standard errors."""
    margin = 4 * np.sqrt(LARGE * (1 - LARGE) * (responses.w @ responses.w))
    values = common_values(responses, max(LARGE - margin, LARGE / 2))
    if not len(values):
        return Ties(), None
    common = float(np.median(drawn.y))
    tied = drawn.y == common
    wanted = common if np.sum(~tied) < min(UNTIED_ROWS, len(tied) / 2) else None
    blocks, seed = data.blocks.unlabelled(), data.drawing.seed
    ties, untied = yield from measure_ties(blocks, basis.y_centre, values, wanted, seed)
    if untied is None or not untied.count:
        return ties, None
    chances = np.full(len(untied.rows), len(untied.rows) / untied.count)
    rows = concatenate([drawn.rows[tied], untied.rows.reweighted(untied.rows.w / chances)])
    return ties, replace(drawn, rows=rows, probability=np.append(drawn.probability[tied], chances))
