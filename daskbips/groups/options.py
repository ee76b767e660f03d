"""The options that `fit_along` and `fit_by` share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.distributions.kernels import KERNELS
from ..core.series.fits import OK, WANDERS, Fits, Method
from ..core.types import Array
from ..fitting.arguments import check_auto_or_number, check_choice, check_number
from ..results.tables import student_columns

Results = dict[str, Array]
"""The columns of ``coef_table``, ``n``, ``scale`` and ``status``, with a row for each series."""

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

    def results(self, fits: Fits) -> Results:
        """NaN wherever the status has a reason for it."""
        is_ok = fits.status == OK
        coef = np.where(is_ok | (fits.status == WANDERS), fits.coef, np.nan)
        se, df = np.where(is_ok, [fits.se, fits.df], np.nan)
        columns = student_columns(coef, se, self.level, df)
        return {**columns, "n": fits.n, "scale": fits.scale, "status": fits.status}


def checked_options(given: dict[str, Any], cov_types: Sequence[str]) -> tuple[Options, Any]:
    """The options, and apart from them the weights, which must not travel with every task."""
    if unknown := given.keys() - _DEFAULTS.keys():
        raise TypeError(f"There is no option {min(unknown)!r}. There are {', '.join(_DEFAULTS)}.")
    given = _DEFAULTS | given
    check_choice(given["kernel"], "kernel", KERNELS)
    check_choice(given["cov_type"], "cov_type", cov_types)
    check_auto_or_number(given["bandwidth"], "bandwidth")
    check_number(given["level"], "level", 0, 1, closed="neither")
    method = Method(given["kernel"], given["bandwidth"], given["cov_type"])
    return Options(method, given["level"]), given["sample_weight"]


def joined(parts: Sequence[Results]) -> Results:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
