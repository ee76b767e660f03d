"""The package's own warning."""

import inspect
import warnings


class ReliabilityWarning(UserWarning):
    """A result was computed, but should not be trusted as it stands. It names the remedy."""


def warn(message: str, category: type[Warning] = ReliabilityWarning) -> None:
    """Warn from the user's own line, however deep in the package this is called."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_ours(frame.f_globals.get("__name__", "")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _is_ours(module: str) -> bool:
    return module.startswith("daskbips.") or module == "contextlib"
