"""Whether a fit's residuals heap, and the bandwidth that evens them out."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...core.algebra.rows import Rows
from ...core.distributions.distribution import Distribution
from ...core.distributions.sketch import Grid, Sketch
from ...core.losses.candidate import Candidate
from ...core.quantiles.heaps import UNEVEN, Evenness
from ...core.types import Array
from ...running.requests import Steps, over_rows
from .settling import QuantileProblem

_SUSPECT = 0.7  # of the limit, in the subsample


def drawn_evenness(posed: QuantileProblem, coef: Array) -> Evenness | None:
    """None if the fit does not lie among heaps."""
    if not posed.may_heap:
        return None
    found = _drawn(posed, _without_noise(posed, coef))
    # Not so if the fit is at a floor, with all other rows on one side, or deep inside a tie.
    is_among = found.points.e[0] < 0 < found.points.e[-1]
    return found if is_among and found.high - found.low > 100 * posed.resolution else None


def evening_bandwidth(posed: QuantileProblem, coef: Array) -> Steps[float]:
    """For the fit at ``coef``. If it may be wider, all rows decide, so that the draw does not."""
    problem, drawn, now = posed.problem, drawn_evenness(posed, coef), posed.loss.bandwidth
    if drawn is None or drawn.excess(now) <= _SUSPECT * UNEVEN:
        return now
    if problem.subsample.is_everything:
        return drawn.least_bandwidth(posed.step)
    grid = Grid(np.zeros(1), (drawn.high - drawn.low) / 16)
    per_block = partial(_histogram, posed.candidate(_without_noise(posed, coef)), posed.edges, grid)
    found = yield from over_rows("heaps", problem.data.blocks.unlabelled(), per_block, Sketch.merge)
    rows = problem.size * found.w.sum() / problem.data.survey.count
    return _evenness(posed, found.points(grid), rows).least_bandwidth(posed.step)


def _without_noise(posed: QuantileProblem, coef: Array) -> Array:
    """Slopes within a few errors of zero may be a jump between heaps, and would hide them."""
    is_noise = np.linalg.norm(coef[1:]) < 2 * _drawn(posed, coef).blur
    return np.append(coef[0], coef[1:] * (not is_noise))


def _drawn(posed: QuantileProblem, coef: Array) -> Evenness:
    rows = posed.residuals(coef)[~np.isin(posed.problem.subsample.y, posed.edges)]
    return _evenness(posed, Distribution.of(rows.y, rows.w), rows.effective_size)


def _evenness(posed: QuantileProblem, points: Distribution, rows: float) -> Evenness:
    quantile = posed.loss.quantile
    spread = np.sqrt(
        quantile * (1 - quantile) * (posed.problem.data.width + 1) / posed.problem.size
    )
    return Evenness.of(points, rows, posed.scored, float(spread))


def _histogram(candidate: Candidate, edges: Array, grid: Grid, rows: Rows) -> Sketch:
    return grid.histogram(candidate.residuals(rows), rows.w * ~np.isin(rows.y, edges))[1]
