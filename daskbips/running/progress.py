"""A progress bar that counts passes."""

import sys
import threading
from typing import Literal

from tqdm import tqdm

from ..core.compiled import is_compiling
from .scheduling import inside_task

_PATIENCE = 2.0  # seconds that a fit may take before an automatic bar appears
_TICK = 0.25


class Progress:
    """Shows the pass under way and the time spent, whichever scheduler does the work."""

    def __init__(self, setting: bool | Literal["auto"], title: str) -> None:
        self._bar: tqdm | None = None
        self._finished, self._activity = threading.Event(), ""
        if (setting == "auto" and not _someone_is_watching()) or not setting:
            return
        self._bar = tqdm(
            desc=title,
            delay=_PATIENCE if setting == "auto" else 0,
            miniters=0,
            mininterval=0,
            bar_format="{desc}: {n_fmt} passes done{postfix} [{elapsed}]",
        )
        # A scheduler blocks the caller for a whole pass, so a thread keeps the clock moving.
        self._clock = threading.Thread(target=self._tick, args=(self._bar,), daemon=True)
        self._clock.start()

    def show(self, done: int, activity: str) -> None:
        if self._bar is not None:
            self._activity = activity
            self._bar.set_postfix_str(activity, refresh=False)
            self._bar.n = done
            self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self._finished.set()
            self._clock.join()
            self._bar.set_postfix_str("", refresh=False)
            self._bar.close()

    def _tick(self, bar: tqdm) -> None:
        while not self._finished.wait(_TICK):
            bar.set_postfix_str("compiling" if is_compiling() else self._activity, refresh=False)
            bar.update(0)


def _someone_is_watching() -> bool:
    if inside_task() or threading.current_thread() is not threading.main_thread():
        return False
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # stderr is None, a logger's stand-in, or closed
        return False
