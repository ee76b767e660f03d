"""How per-row loops are compiled."""

import hashlib
import inspect
import logging
import sys
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted, register_jitable

P = ParamSpec("P")
T = TypeVar("T")

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning, because
# the survey finds bad values by letting them spread into its sums.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}


class _Compiling(event.Listener):
    """Knows if numba is at work, which it never is for what it finds in its cache."""

    depth = 0

    def on_start(self, started: event.Event) -> None:
        self.depth += 1
        if notice := getattr(started.data["dispatcher"].py_func, "daskbips_notice", None):
            logging.getLogger("daskbips").warning(notice)

    def on_end(self, ended: event.Event) -> None:
        self.depth -= 1


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def is_compiling() -> bool:
    return _compiling.depth > 0


def slow_to_compile(notice: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Under `compiled`, has the ``notice`` logged when compiling starts."""

    def marked(function: Callable[P, T]) -> Callable[P, T]:
        vars(function)["daskbips_notice"] = notice
        return function

    return marked


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a loop that only reads its arrays, unless they are passed by keyword.

    Pass a result as long as a block that way: NumPy gets it in huge pages, with far fewer faults.
    """

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return kernel(*map(_frozen, args), **kwargs)

    # numba names its cache after the function, and renews it only if the function's file changes.
    function.__qualname__ += f"_{_fingerprint(function.__globals__)}"
    try:
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere writable to keep a cache
        kernel = numba.njit(**_OPTIONS)(function)
    return call


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """Compile a helper into the loops that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def jitable(function: Callable[P, T]) -> Callable[P, T]:
    """A function that runs as it is when Python calls it, and compiled when a loop does."""
    register_jitable(**_OPTIONS)(function)
    return function


def _fingerprint(namespace: dict[str, Any]) -> str:
    """Of what a module's loops take from other files: the options, numbers and functions."""
    known = {k: sorted(v) if isinstance(v, set) else v for k, v in _OPTIONS.items()}
    for name, value in namespace.items():
        helper = inspect.unwrap(value) if inspect.isfunction(value) or is_jitted(value) else None
        if isinstance(value, int | float | np.number):
            known[name] = value
        elif helper and helper.__globals__ is not namespace and "daskbips." in helper.__module__:
            known[helper.__module__] = _module_fingerprint(helper.__module__)
    return hashlib.blake2b(repr(known).encode(), digest_size=4).hexdigest()


@cache
def _module_fingerprint(name: str) -> tuple[int, str]:
    module = sys.modules[name]
    try:
        source = Path(module.__file__ or "").read_bytes()
    except OSError:  # as in a zip archive, where numba keeps no cache either
        source = b""
    return zlib.crc32(source), _fingerprint(vars(module))


def _frozen(argument: Any) -> Any:
    """Give every array one layout and one flag: numba compiles again for each it meets."""
    if not isinstance(argument, np.ndarray):
        return argument
    ready = argument.flags.c_contiguous and argument.flags.aligned
    view = argument.view() if ready else np.array(argument, order="C")
    view.flags.writeable = False
    return view
