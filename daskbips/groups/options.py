"""The options that `fit_along` and `fit_by` share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.ranks.kernels import KERNELS
from ..core.series.fits import Fits, Method
from ..core.types import Array
from ..fitting.parameters import check_auto_or_number, check_choice, check_number
from ..results.tables import student_columns

_DEFAULTS = {
    "bandwidth": "auto",
    "kernel": "epanechnikov",
    "cov_type": "robust",
    "sample_weight": None,
    "level": 0.95,
}


@dataclass(frozen=True)
class Options:
    method: Method
    level: float

    def columns(self, fits: Fits) -> dict[str, Array]:
        """Those of ``coef_table``, each with a row for each series."""
        return student_columns(fits.coef, fits.se, self.level, fits.df)


def checked_options(
    given: dict[str, Any], cov_types: Sequence[str], partly: bool
) -> tuple[Options, Any]:
    """The options, and apart from them the weights, which must not travel with every task."""
    if unknown := given.keys() - _DEFAULTS.keys():
        raise TypeError(f"There is no option {min(unknown)!r}. There are {', '.join(_DEFAULTS)}.")
    given = _DEFAULTS | given
    check_choice(given["kernel"], "kernel", KERNELS)
    check_choice(given["cov_type"], "cov_type", cov_types)
    check_auto_or_number(given["bandwidth"], "bandwidth")
    check_number(given["level"], "level", 0, 1, closed="neither")
    method = Method(given["kernel"], given["bandwidth"], given["cov_type"], partly)
    return Options(method, given["level"]), given["sample_weight"]


def joined(parts: Sequence[Fits]) -> Fits:
    return Fits(*map(np.concatenate, zip(*parts, strict=True)))
