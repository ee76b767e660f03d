"""Timing and memory."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import psutil


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_times(functions: dict[Any, Callable[[], Any]], repeats: int = 5) -> dict[Any, float]:
    """Each function's best time. They take turns, so that a busy spell slows all alike."""
    turns = [{name: seconds(f) for name, f in functions.items()} for _ in range(repeats)]
    return {name: min(turn[name] for turn in turns) for name in functions}


@contextmanager
def resident_memory() -> Iterator[list[float]]:
    """Samples of this process's resident memory in MiB, the first from before the block."""
    process, finished = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss / 2**20]

    def watch() -> None:
        while not finished.wait(0.005):
            samples.append(process.memory_info().rss / 2**20)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        finished.set()
        watcher.join()
