"""How per-row loops are compiled."""

import hashlib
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

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return kernel(*map(_frozen, args), **kwargs)

    # numba names its cache after the function, and renews it only if the function's file changes.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere writable to keep a cache
        kernel = numba.njit(**_OPTIONS)(function)
    return call


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a helper into the loops that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Of what is compiled in from other files: the options, and any imported number or helper."""
    known = {k: sorted(v) if isinstance(v, set) else v for k, v in _OPTIONS.items()}
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, int | float | np.number):
            known[name] = value
        elif helper := getattr(value, "py_func", None):
            known[name] = helper.__code__.co_code, helper.__code__.co_consts, _fingerprint(helper)
    return hashlib.blake2b(repr(known).encode(), digest_size=4).hexdigest()


def _frozen(argument: Any) -> Any:
    """Give every array one layout and one flag: numba compiles again for each it meets."""
    if not isinstance(argument, np.ndarray):
        return argument
    ready = argument.flags.c_contiguous and argument.flags.aligned
    view = argument.view() if ready else np.array(argument, order="C")
    view.flags.writeable = False
    return view
