"""What the loop keeps of each series, for errors that depend on the order of its steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiled import jitable
from ..types import Array
from .ranking import Ranked
from .rows import Series


class Traces(NamedTuple):
    """A row for each series. Its usable steps come first, in their order, and then zeros.

    The ``scores`` are weighted, and ``z`` is as in `Series`. A coefficient's error is nearly the
    sum of the scores times ``directions @ z``; the intercept's has the sum of the scores besides.
    """

    scores: Array
    z: Array
    directions: Array

    @staticmethod
    def blank(count: int, slopes: int, steps: int) -> Traces:
        shapes = (count, steps), (count, slopes, steps), (count, slopes + 1, slopes)
        return Traces(*map(np.zeros, shapes))


@jitable
def record(series: Series, ranked: Ranked, traces: Traces, k: int) -> None:
    p, n = series.z.shape
    for i in range(n):
        traces.scores[k, ranked.order[i]] = ranked.w[i] * ranked.scores[i]
    for j in range(p):
        for i in range(n):
            traces.z[k, j, i] = series.z[j, i]
        for m in range(len(series.centre)):
            traces.directions[k, m + 1, j] = series.transform[j, m]
            traces.directions[k, 0, j] -= series.transform[j, m] * series.centre[m]
