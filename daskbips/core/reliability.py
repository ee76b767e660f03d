"""The package's own warning, and saying which of several models a warning or an error is about."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PREFIX = ContextVar("prefix", default="")


class ReliabilityWarning(UserWarning):
    """A result was computed, but should not be trusted as it stands. It names the remedy."""


def warn(message: str, category: type[Warning] = ReliabilityWarning) -> None:
    """Warn from the user's own line, however deep in the package this is called."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_ours(frame.f_globals.get("__name__", "")):
        frame, level = frame.f_back, level + 1
    warnings.warn(_PREFIX.get() + message, category, stacklevel=level)


@contextmanager
def about(subject: str | None) -> Iterator[None]:
    """Warnings and errors from within start with the subject, such as "Model 'spend'"."""
    if subject is None:
        yield
        return
    token = _PREFIX.set(prefix := f"{subject}: ")
    try:
        yield
    except Exception as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            # A warning that a filter has made an error has the prefix already.
            error.args = (prefix + error.args[0].removeprefix(prefix),)
        else:
            error.add_note(f"{subject} raised this.")
        raise
    finally:
        _PREFIX.reset(token)


def _is_ours(module: str) -> bool:
    return module.startswith("daskbips.") or module == "contextlib"
