"""The full data's median residual, after the last round has moved the slopes."""

import numpy as np

from ...core.distributions.distribution import residual_distribution
from ...core.distributions.sketch import Binning, Grid
from ...core.ranks.median import TWO_NODES, Median, tied_value
from ...fitting.rounds.objective import Rounds
from ...passes.sketch import sketch_pass
from ...running.requests import Steps
from .evaluation import RankEvaluation
from .problem import RankProblem

# In standard errors of the median. More is allowed where another pass would add half to the reads.
_TOLERANCE, _AFTER_ONE_ROUND = 0.15, 0.3
_DENSITY_TOLERANCE = 0.015  # the intercept's standard error is one over the density
_CROWDED = 0.8  # twice the normal law's density, in residual scales; nodes then hide its peak


def final_median(problem: RankProblem, rounds: Rounds[RankEvaluation]) -> Steps[Median]:
    """From the last round, unless a long step or a sharp peak calls for one more pass."""
    evaluation, coef = rounds.evaluation, rounds.coef
    tolerance = _AFTER_ONE_ROUND if rounds.converged and len(rounds.step_sizes) == 1 else _TOLERANCE
    rows, scale, size = problem.rows, evaluation.scale, problem.size
    step, cov_type = coef - evaluation.coef, problem.moment_type
    moved = evaluation.quantiles.after(step)
    found, parts = moved.quantile(0.5), moved.parts()
    median, *nearby = (
        Median.about(found.value + miss, parts, scale, size, cov_type, TWO_NODES * scale)
        for miss in (0.0, -found.error, found.error)
    )
    is_near = rows.w @ np.minimum((rows.X @ step) ** 2, scale**2) < (scale / 4) ** 2
    is_placed = found.error <= tolerance * 0.5 / (median.density * np.sqrt(size))
    is_flat = all(abs(other.density / median.density - 1) < _DENSITY_TOLERANCE for other in nearby)
    is_resolved = median.density * scale < _CROWDED
    if is_near and is_placed and is_flat and is_resolved:
        return median
    drawn = residual_distribution(rows, coef)
    low, high = drawn.quantile(np.array([0.25, 0.75]))  # with a large tie, far closer than a scale
    spread = float(np.clip(high - low, 1e-4 * scale, scale))
    magnified = Grid(np.clip([found.value], low, high), TWO_NODES * spread)
    binning = Binning.at(problem.basis, coef, magnified)
    sketch = yield from sketch_pass("intercept", problem.data.blocks.unlabelled(), binning)
    nodes = sketch.residuals(magnified, problem.coding)
    value = tied_value(nodes.points.median(), magnified.scale / 64, drawn)
    return Median.about(
        value, [nodes.as_rows()], scale, size, cov_type, TWO_NODES * magnified.scale
    )
