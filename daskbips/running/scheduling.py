"""Where a graph runs. `distributed` is slow to import, so that waits until a graph needs it."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import dask
from dask import threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from ..core.reliability import ReliabilityWarning, warn
from .blas import call_with_limit
from .versions import check_versions

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")


def inside_task() -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def warn_from_task(message: str) -> None:
    """On a cluster, the client is warned too, since few read a worker's log."""
    if inside_task():
        import distributed

        distributed.warn(message, ReliabilityWarning)
    else:
        warn(message)


def on_cluster() -> bool:
    """Whether `compute` would use a distributed scheduler."""
    return inside_task() or _client() is not None


def check_cluster() -> None:
    client = None if inside_task() else _client()
    if client is not None and not client.asynchronous:
        check_versions(client)


def compute(collection: Any) -> Any:
    """Compute on the user's scheduler."""
    if inside_task():
        from distributed import worker_client

        # Waiting while holding the worker's thread could leave none to do the work.
        with worker_client() as client:
            return collection.compute(scheduler=client)
    check_cluster()
    if get_scheduler(collections=[collection]) is not threaded.get or dask.config.get("pool", None):
        return collection.compute()
    with _new_pool() as pool:  # Dask's own has no threads in a forked child, and waits for ever
        return collection.compute(pool=pool)


def persist(collection: Any) -> Any:
    """Start to compute on the cluster, and keep the result there."""
    from distributed import get_client

    check_cluster()
    return (_client() or get_client()).persist(collection)


def call_here(calls: Sequence[Callable[[], T]]) -> Sequence[T]:
    """Make calls on this process's threads: data in memory is not worth shipping to a cluster."""
    serial = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
    if serial or len(calls) == 1:
        return call_in_turn(calls)
    with _new_pool() as pool:
        return list(pool.map(operator.call, calls))


def call_in_turn(calls: Sequence[Callable[[], T]]) -> Sequence[T]:
    """For a task, since Dask's threads already fill the cores."""
    return [call() for call in calls]


def _client() -> Client | None:
    if "distributed" not in sys.modules and not dask.config.get("scheduler-address", None):
        return None
    from distributed import Client

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, Client) else None


class _Pool(ThreadPoolExecutor):
    """Its threads keep to a fit's limit on BLAS."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        return super().submit(call_with_limit, fn, *args, **kwargs)


@contextmanager
def _new_pool() -> Iterator[ThreadPoolExecutor]:
    """An error or an interruption does not wait for the tasks under way."""
    pool = _Pool(dask.config.get("num_workers", None) or CPU_COUNT)
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
