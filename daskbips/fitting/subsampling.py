"""Steps 1 and 2 of the paper's Algorithm 2: the pilot, and the draw that it guides."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.algebra.basis import Basis, whitening
from ..core.algebra.rows import Rows, concatenate
from ..core.inference.leverage import unit_leverages
from ..core.ranks.bandwidths import SELF_FITTED, Smoothing
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.residuals import Distribution
from ..core.ranks.ties import LARGE, Ties, common_values
from ..core.sampling.probabilities import EqualScore, OptimalScore, mean_slope_table
from ..core.sampling.sizes import SubsampleSize
from ..core.solvers.rank_fit import ROUGH, fit_rows
from ..core.types import Array
from ..passes.draw import Draw, Score
from ..passes.ties import UNTIED_ROWS, measure_ties
from .preparation import Prepared, require_rows

CRITERIA = ("L", "A", "leverage", "uniform")


@dataclass(frozen=True)
class Subsampled:
    """The coordinator's share of the data: the draw, and its ``rows`` in working coordinates.

    A row's share of the weight times its entry of ``unit_leverages`` is its leverage. Where
    nearly all responses are tied, ``balanced`` is a draw that has enough of the others.
    """

    data: Prepared
    draw: Draw
    basis: Basis
    rows: Rows
    smoothing: Smoothing
    unit_leverages: Array
    balanced: Draw | None

    @property
    def is_everything(self) -> bool:
        return self.draw.sampler is None


def offered_size(estimator: Any, for_one_round: bool) -> SubsampleSize | None:
    """The size for `prepared`, if the estimator's draw can share the survey's pass.

    A fixed number of rounds keeps a draw of its own, as its result depends on the probabilities.
    """
    by_leverage = isinstance(estimator.criterion, str) and estimator.criterion == "leverage"
    shares = by_leverage and estimator.tol is not None
    return SubsampleSize(estimator.subsample_size, for_one_round) if shares else None


def subsample(
    estimator: Any,
    data: Prepared,
    for_rounds: bool,
    basis: Basis | None = None,
    for_one_round: bool = False,
) -> Subsampled:
    """Draw the subsample. ``for_rounds``, a large tie in the response is measured in all rows.

    It sets the bandwidth, and the rounds' result must not depend on the draw. A ``basis`` is given
    for a penalised fit, in which no row has leverage enough to fit itself.
    """
    penalised, basis = basis is not None, basis or data.basis()
    criterion = _checked_criterion(estimator.criterion, data.width)
    drawn = data.draw(
        data.subsample_size(estimator.subsample_size, for_one_round),
        float(estimator.uniform_mix),
        lambda: _score(estimator, criterion, data),
    )
    rows = basis.to_working(drawn.rows)
    rounds_follow = for_rounds and drawn.sampler is not None
    few = rows.thinned() if rounds_follow else rows
    responses = Distribution.of(few.y, few.w)
    ties, balanced = _ties_in_data(data, basis, responses, drawn) if rounds_follow else (None, None)
    smoothing = smoothing_for(estimator, responses, ties)
    leverages = np.zeros(len(rows)) if penalised else unit_leverages(rows.X)
    shares = drawn.rows.w * drawn.probabilities / data.survey.count
    self_fitted = float(shares[shares * leverages > SELF_FITTED].sum())
    smoothing = replace(smoothing, self_fitted=self_fitted)
    return Subsampled(data, drawn, basis, rows, smoothing, leverages, balanced)


def _ties_in_data(
    data: Prepared, basis: Basis, responses: Distribution, drawn: Draw
) -> tuple[Ties, Draw | None]:
    """It takes a pass if some value might be a large tie, within four standard errors."""
    margin = 4 * np.sqrt(LARGE * (1 - LARGE) * (responses.w @ responses.w))
    values = common_values(responses, max(LARGE - margin, LARGE / 2))
    if not len(values):
        return Ties(), None
    common = float(np.median(drawn.rows.y))
    tied = drawn.rows.y == common
    wanted = common if np.sum(~tied) < min(UNTIED_ROWS, len(tied) / 2) else None
    blocks = data.blocks.unlabelled()
    ties, untied = measure_ties(data.passes, blocks, basis.y_centre, values, wanted, data.seed)
    if untied is None or not untied.count:
        return ties, None
    chances = np.full(len(untied.rows), len(untied.rows) / untied.count)
    rows = concatenate([drawn.rows[tied], untied.rows.reweighted(untied.rows.w / chances)])
    return ties, Draw(rows, np.append(drawn.probabilities[tied], chances), None)


def smoothing_for(estimator: Any, responses: Distribution, ties: Ties | None = None) -> Smoothing:
    smoothing = Smoothing.for_response(estimator.kernel, estimator.bandwidth, responses, ties)
    if not 1e-130 < smoothing.spread < 1e130:
        raise ValueError(
            f"The response varies by about {smoothing.spread:.0e}, and the square of that is "
            "beyond floating point. Rescale it."
        )
    return smoothing


def _score(estimator: Any, criterion: str | Array, data: Prepared) -> Score | None:
    if isinstance(criterion, str) and criterion in ("leverage", "uniform"):
        return EqualScore() if criterion == "uniform" else None
    require_rows(len(data.survey.pilot), data.width, "pilot_size")
    basis = data.basis()
    pilot = basis.to_working(data.survey.pilot)
    fit = fit_rows(pilot, smoothing_for(estimator, Distribution.of(pilot.y, pilot.w)), ROUGH)
    residuals, scale = residual_distribution(pilot, fit.coef), fit.bandwidths.scale
    return OptimalScore(
        basis.centre,
        _criterion_matrix(criterion, data.survey.covariance),
        basis.transform @ fit.coef,
        basis.y_centre + residuals.median(),
        scale,
        mean_slope_table(residuals, fit.bandwidths.working, scale),
    )


def _criterion_matrix(criterion: str | Array, covariance: Array) -> Array:
    """``(L Σ⁻¹)ᵀ``, which minimises the trace of ``cov(L b)``: "A" is ``L = I``, "L" is ``Σ``."""
    if isinstance(criterion, str) and criterion == "L":
        matrix = np.eye(len(covariance))
    else:
        root = whitening(covariance)
        matrix = root @ root.T if isinstance(criterion, str) else root @ (criterion @ root).T
    return matrix / np.abs(matrix).max()


def _checked_criterion(criterion: Any, width: int) -> str | Array:
    if isinstance(criterion, str) and criterion in CRITERIA:
        return criterion
    try:
        matrix = np.atleast_2d(np.asarray(criterion, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if matrix.shape[1:] != (width,) or not (np.isfinite(matrix).all() and matrix.any()):
        raise ValueError(
            f"criterion must be one of {', '.join(map(repr, CRITERIA))}, or a finite, non-zero "
            f"matrix with one column for each of the {width} slopes; got {criterion!r}."
        )
    return matrix
