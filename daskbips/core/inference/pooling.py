"""A floor under a robust variance that rests on few events, or on a few heavy rows.

A group with no events has no spread, and so a robust error of zero. A group that lacks heavy rows
can look quiet in the same way. So such a variance is raised part of the way to the pooled one,
which is the variance of the score test for two proportions. `examples.reliability.placebos`
measures what the constants give.
"""

from typing import Any

import numpy as np

from ..compiled import jitable

_PRIOR, _PLENTY = 10, 200  # the pooled variance counts as so many events; and so many need none
MOST_COLLINEAR = 10
"""Past this variance inflation factor, raising one slope's variance would spoil predictions'."""


@jitable
def pooled_share(df: Any, untied: float, evenness: float) -> Any:
    """How far to go, for a coefficient with ``df``. It is zero without ties and weights.

    ``untied`` is the share of the responses that differ from one that most rows have, or else one.
    ``evenness`` is Kish's effective size over the number of rows.
    """
    odds = _PRIOR * (1 - untied * evenness) / (df * untied)
    return np.maximum(odds - _PRIOR / _PLENTY, 0.0) / (1 + odds)
