"""The full data's median residual, after the last round has moved the slopes."""

import numpy as np

from ..core.inference.location import TWO_NODES, Median, tied_value
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.sketch import Binning, Grid
from ..passes.sketch import sketch_pass
from .rounds import Rounds

# In standard errors of the median. More is allowed where another pass would add half to the reads.
_TOLERANCE, _AFTER_ONE_ROUND = 0.15, 0.3
_DENSITY_TOLERANCE = 0.015  # the intercept's standard error is one over the density


def final_median(rounds: Rounds) -> Median:
    """From the last round, unless a long step or ties leave it unsure: then from one more pass."""
    objective, evaluation, coef = rounds.objective, rounds.evaluation, rounds.coef
    tolerance = _AFTER_ONE_ROUND if rounds.converged and len(rounds.step_sizes) == 1 else _TOLERANCE
    sample, scale, size = objective.sample, evaluation.bandwidths.scale, objective.size
    step, cov_type = coef - evaluation.coef, objective.cov_type
    moved = evaluation.quantiles.after(step)
    found, rows = moved.quantile(0.5), moved.parts()
    median, *nearby = (
        Median.about(found.value + miss, rows, scale, size, cov_type)
        for miss in (0.0, -found.error, found.error)
    )
    is_near = sample.rows.w @ np.minimum((sample.rows.X @ step) ** 2, scale**2) < (scale / 4) ** 2
    is_placed = found.error <= tolerance * 0.5 / (median.density * np.sqrt(size))
    is_flat = all(abs(other.density / median.density - 1) < _DENSITY_TOLERANCE for other in nearby)
    if is_near and is_placed and is_flat:
        return median
    magnified = Grid(np.array([found.value]), TWO_NODES * scale)
    binning = Binning.at(sample.basis, coef, magnified)
    sketch = sketch_pass(objective.passes, "intercept", objective.blocks, binning)
    nodes = sketch.residuals(magnified, objective.control.rows.X.coding)
    drawn = residual_distribution(sample.rows, coef)
    value = tied_value(nodes.points.median(), magnified.scale / 64, drawn)
    return Median.about(value, [nodes.as_rows()], scale, size, cov_type)
