"""What a reader must be told about a response that is mostly one value."""

from __future__ import annotations

import numpy as np

from ...results.doubts import TIED, Doubt
from .problem import RankProblem

_ROUND_OFF = 1e6  # how many times the response's spread the other values must lie away


def tie_notes(problem: RankProblem) -> list[Doubt]:
    ties = problem.smoothing.ties.each
    if not ties:
        return _round_off_notes(problem)
    shares = {tie.value + problem.basis.y_centre: tie.share for tie in ties}
    return [tie_note(shares, problem.data.blocks.weighted, problem.smoothing.bandwidth == 0)]


def tie_note(shares: dict[float, float], weighted: bool, unsmoothed: bool) -> Doubt:
    listed = " and ".join(f"{_percentage(own)} is {value:.10g}" for value, own in shares.items())
    note = (
        f"Much of the response is one value: {'by weight, ' * weighted}{listed}. With such a tie "
        "the slopes depend on the bandwidth. They are not effects on the mean, and can even differ "
        "from those in sign; LeastSquaresRegressor gives those."
    )
    if unsmoothed:
        note += ' Without smoothing their standard errors mean little; use bandwidth="auto".'
    return Doubt(TIED, note)


def _round_off_notes(problem: RankProblem) -> list[Doubt]:
    """Zeros that are not quite equal look just like tiny values beside a code for missing."""
    rows = problem.rows
    far = rows.w @ (np.abs(rows.y) > _ROUND_OFF * problem.smoothing.spread)
    if not far > 0.005:
        return []
    note = (
        f"Most of the response lies within {problem.smoothing.spread:.0e} of one value, and the "
        f"fit takes the other {far:.1%} for outliers. If such small differences are round-off, "
        "round the response."
    )
    return [Doubt("round-off", note)]


def _percentage(share: float) -> str:
    """With enough digits that it does not round to all."""
    return f"{share:.{max(int(-np.log10(1 - share) - 0.7), 0)}%}"
