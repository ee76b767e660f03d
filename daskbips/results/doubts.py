"""What the reader of a fit must be told."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.types import Array
from ..data.design import Design

TIED = "tied response"
NESTED = "nested effects"
"""The kind of doubt about effects that each lie within a cluster."""


@dataclass(frozen=True)
class Doubt:
    """One finding, about some ``terms``, or about the whole fit if there are none.

    It ``warns`` if it makes a printed number wrong, and is otherwise a note.
    """

    kind: str
    message: str
    terms: tuple[str, ...] = ()
    warns: bool = False


def named(design: Design, which: Array) -> tuple[str, ...]:
    """The terms of some coefficients, the intercept first: a factor once, not its levels."""
    terms = np.array(["Intercept", *design.terms], object)
    return tuple(dict.fromkeys(terms[which].tolist()))


def doubt_table(doubts: Iterable[Doubt]) -> pd.DataFrame:
    """A row for each doubt and each of its terms."""
    rows = [(term, own.kind, own.message) for own in doubts for term in own.terms or (None,)]
    return pd.DataFrame(rows, columns=["term", "kind", "message"], dtype=object)
