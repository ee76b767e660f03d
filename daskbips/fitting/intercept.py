"""The full data's median residual, after the last round has moved the slopes."""

import numpy as np

from ..core.inference.location import Median, sketch_median, tied_value
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.residuals import QUANTILE_WINDOW
from ..core.ranks.sketch import Binning, Grid
from ..core.types import Array
from ..passes.sketch import sketch_pass
from .objectives import AllPairs, Evaluation


def final_median(objective: AllPairs, evaluation: Evaluation, coef: Array) -> Median:
    """Take it from the last sketch, unless that is too far away or ties blur it."""
    sample, scale = objective.sample, evaluation.bandwidths.scale
    size, window = sample.data.survey.effective_size, QUANTILE_WINDOW * scale
    moves = sample.rows.X @ (coef - evaluation.coef)
    if np.sqrt(sample.rows.w @ moves**2) > 0.6 * window:
        evaluation = objective.plain("intercept", coef)
    value, blurred = sketch_median(evaluation.residuals, coef - evaluation.coef, scale, size)
    if blurred:
        magnified = Grid(np.array([value]), window)
        binning = Binning.at(sample.basis, coef, magnified)
        sketch = sketch_pass(objective.passes, "intercept", objective.blocks, binning)
        value = sketch.points(magnified).median()
        value = tied_value(value, window / 64, residual_distribution(sample.rows, coef))
    return Median.about(value, evaluation.residuals, scale, size, objective.cov_type)
