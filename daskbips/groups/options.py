"""The options that `fit_along` and `fit_by` share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.distributions.kernels import KERNELS
from ..core.series.fits import Fits, Method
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

    def results(self, fit: Callable[..., Fits], *args: Any) -> Results:
        """Of one batch. Student's law costs a fifth of a short fit, so the threads share it too."""
        fits = fit(*args)
        columns = student_columns(fits.coef, fits.se, self.level, fits.df)
        return {**columns, "n": fits.n, "scale": fits.scale, "status": fits.status}


def checked_options(
    given: dict[str, Any], cov_types: Sequence[str], skips_collinear: bool
) -> tuple[Options, Any]:
    """The options, and apart from them the weights, which must not travel with every task."""
    if unknown := given.keys() - _DEFAULTS.keys():
        raise TypeError(f"There is no option {min(unknown)!r}. There are {', '.join(_DEFAULTS)}.")
    given = _DEFAULTS | given
    check_choice(given["kernel"], "kernel", KERNELS)
    check_choice(given["cov_type"], "cov_type", cov_types)
    check_auto_or_number(given["bandwidth"], "bandwidth")
    check_number(given["level"], "level", 0, 1, closed="neither")
    method = Method(given["kernel"], given["bandwidth"], given["cov_type"], skips_collinear)
    return Options(method, given["level"]), given["sample_weight"]


def joined(parts: Sequence[Results]) -> Results:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
