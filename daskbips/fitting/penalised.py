"""The steps of a penalised fit: choosing the penalty's strength, and reaching the minimum."""

from __future__ import annotations

import numpy as np

from ..core.algebra.basis import Basis, standardising
from ..core.algebra.products import congruent
from ..core.ranks.rank_loss import residual_distribution
from ..core.solvers.penalties import Penalty, gradient_quantile
from ..core.solvers.rank_fit import ROUGH, RankFit, fit_rows
from ..data.design import ColumnDesign
from .estimates import Estimate, drawn_ranks, rounds_estimate
from .objectives import AllPairs
from .preparation import Prepared
from .rounds import Schedule, take_rounds
from .subsampling import Subsampled

_MARGIN = 1.05  # keeps the threshold clear of the noise that it is meant to exceed


def penalised_basis(data: Prepared) -> Basis:
    """The standardised columns that the penalty acts on, with one for every level of a factor.

    They are then collinear, and the penalty chooses among the ways to write the same fit.
    """
    design = data.blocks.reader.design
    if isinstance(design, ColumnDesign):
        return data.basis(standardising)
    from ..data.formula.design import FormulaDesign
    from ..data.formula.references import every_level

    assert isinstance(design, FormulaDesign)
    slopes = every_level(design.products)
    if slopes is None:
        return data.basis(standardising)
    variances = np.sum(data.survey.covariance @ slopes * slopes, axis=0)
    return data.basis(lambda _: slopes / np.sqrt(variances))


def penalised_start(sample: Subsampled, name: str, alpha: float | str) -> tuple[RankFit, Penalty]:
    """A sparse fit to the subsample, and the penalty for the full data."""
    survey, rows = sample.data.survey, sample.rows
    threshold = (
        2 * _MARGIN * gradient_quantile(congruent(survey.covariance, sample.basis.transform))
    )
    # The scores' mean square is 1/3 without smoothing, whatever the errors, and less with it.
    for_subsample = threshold * np.sqrt(1 / 3 / rows.effective_size)
    least = 0.0 if alpha == "auto" else float(alpha)
    start = fit_rows(rows, sample.smoothing, ROUGH, Penalty(name, max(for_subsample, least)))
    if alpha != "auto":
        return start, Penalty(name, least)
    points = residual_distribution(rows, start.coef)
    mean_square = points.w @ points.scores(start.bandwidths.working) ** 2
    automatic = threshold * np.sqrt(mean_square / survey.effective_size)
    return start, Penalty(name, float(automatic))


def penalised_estimate(
    sample: Subsampled, start: RankFit, penalty: Penalty, schedule: Schedule
) -> Estimate:
    if not sample.is_everything:
        objective = AllPairs(sample, start, "iid")
        return rounds_estimate(take_rounds(objective, start.coef, schedule, penalty))
    fit = fit_rows(sample.rows, sample.smoothing, solver=penalty)
    points = residual_distribution(sample.rows, fit.coef)
    ranks = drawn_ranks(sample, fit.coef, points, fit.bandwidths)
    return Estimate(points.median(), fit.coef, None, ranks, fit.bandwidths, fit.converged, points)
