"""Sorting for code that runs both in Python and in compiled loops."""

from collections.abc import Callable

import numpy as np
from numba.extending import overload

from ..types import Array


def ascending(values: Array) -> Array:
    """The order that sorts the values."""
    return np.argsort(values)


@overload(ascending)
def _shell_sort(values: Array) -> Callable[[Array], Array]:
    """numba's own sorts would add ten seconds to the compiling of a loop that seldom needs one."""

    def sort(values: Array) -> Array:
        order, gap = np.arange(len(values)), len(values)
        while gap > 1:
            gap = (5 * gap - 1) // 11 if gap >= 5 else 1
            for i in range(gap, len(values)):
                row, j = order[i], i
                while j >= gap and values[row] < values[order[j - gap]]:
                    order[j] = order[j - gap]
                    j -= gap
                order[j] = row
        return order

    return sort
