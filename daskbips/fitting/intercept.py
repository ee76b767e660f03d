"""The full data's median residual, after the last round has moved the slopes."""

import numpy as np

from ..core.inference.location import Median, sketch_median, tied_value
from ..core.ranks.rank_loss import residual_distribution
from ..core.ranks.residuals import QUANTILE_WINDOW
from ..core.ranks.sketch import Grid, Probe
from ..core.types import Array
from ..passes.sketch import sketch_pass
from .objectives import AllPairs, Reading


def final_median(source: AllPairs, reading: Reading, coef: Array) -> Median:
    """Take it from the last sketch, unless that is too far away or ties blur it."""
    sample, scale = source.sample, reading.bandwidths.scale
    size, window = sample.data.survey.effective_size, QUANTILE_WINDOW * scale
    moves = sample.rows.X @ (coef - reading.coef)
    if np.sqrt(sample.rows.w @ moves**2) > 0.6 * window:
        reading = source.plain("intercept", coef)
    value, blurred = sketch_median(reading.residuals, coef - reading.coef, scale, size)
    if blurred:
        magnified = Grid(np.array([value]), window)
        probe = Probe.at(sample.basis, coef, magnified)
        sketch = sketch_pass(source.passes, "intercept", source.blocks, probe)
        value = sketch.residuals(magnified).points.median()
        value = tied_value(value, window / 64, residual_distribution(sample.rows, coef))
    return Median.about(value, reading.residuals, scale, size, source.cov_type)
