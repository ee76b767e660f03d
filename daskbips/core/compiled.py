"""How per-row loops are compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, because
# the survey finds bad values by letting them spread into its sums.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a loop that only reads its arrays, unless they are passed by keyword."""
    try:
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere writable to keep a cache
        kernel = numba.njit(**_OPTIONS)(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return kernel(*map(_frozen, args), **kwargs)

    return call


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a helper into the loops that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _frozen(argument: Any) -> Any:
    """Give every array one layout and one flag: numba compiles again for each it meets."""
    if not isinstance(argument, np.ndarray):
        return argument
    ready = argument.flags.c_contiguous and argument.flags.aligned
    view = argument.view() if ready else np.array(argument, order="C")
    view.flags.writeable = False
    return view
