"""The full data's median residual, after the last round has moved the slopes."""

from dataclasses import replace

import numpy as np

from ..core.inference.location import TWO_NODES, Median, tied_value
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.sketch import Binning, Grid
from ..core.types import Array
from ..passes.sketch import sketch_pass
from .evaluation import Evaluation
from .objectives import AllPairs

_TOLERANCE = 0.3  # in standard errors of the median


def final_median(objective: AllPairs, evaluation: Evaluation, coef: Array) -> Median:
    """From the last round, unless a long step or ties leave it unsure: then from one more pass."""
    sample, scale, size = objective.sample, evaluation.bandwidths.scale, objective.size
    found = evaluation.quantiles.after(coef - evaluation.coef).quantile(0.5)
    median = Median.about(found.value, evaluation.residuals, scale, size, objective.cov_type)
    moves = sample.rows.X @ (coef - evaluation.coef)
    is_near = sample.rows.w @ np.minimum(moves**2, scale**2) < (0.25 * scale) ** 2
    if is_near and found.error <= _TOLERANCE * 0.5 / (median.density * np.sqrt(size)):
        return median
    magnified = Grid(np.array([found.value]), TWO_NODES * scale)
    binning = Binning.at(sample.basis, coef, magnified)
    sketch = sketch_pass(objective.passes, "intercept", objective.blocks, binning)
    value = sketch.points(magnified).median()
    value = tied_value(value, magnified.scale / 64, residual_distribution(sample.rows, coef))
    return replace(median, value=value)
