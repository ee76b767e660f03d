"""Where a graph runs."""

import operator
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import dask
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from distributed import Client, get_worker, worker_client

T = TypeVar("T")


def inside_task() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return True


def on_cluster() -> bool:
    """Whether `compute` would use a distributed scheduler."""
    return inside_task() or isinstance(getattr(get_scheduler(), "__self__", None), Client)


def compute(collection: Any) -> Any:
    """Compute on the user's scheduler."""
    if inside_task():
        # Waiting while holding the worker's thread could leave none to do the work.
        with worker_client() as client:
            return collection.compute(scheduler=client)
    return collection.compute()


def call_here(calls: Sequence[Callable[[], T]]) -> Sequence[T]:
    """Make calls on this process's threads: data in memory is not worth shipping to a cluster."""
    serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
    if serial or len(calls) == 1:
        return [call() for call in calls]
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool:
        return list(pool.map(operator.call, calls))
