"""Where a graph runs."""

from typing import Any

import dask
from distributed import get_client, get_worker, worker_client


def inside_task() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return True


def compute(collection: Any, in_memory: bool = False) -> Any:
    """Compute on the user's scheduler, but do not ship data ``in_memory`` to a cluster."""
    if in_memory and _cluster_is_default():
        return collection.compute(scheduler="threads")
    if inside_task():
        # Waiting while holding the worker's thread could leave none to do the work.
        with worker_client() as client:
            return collection.compute(scheduler=client)
    return collection.compute()


def _cluster_is_default() -> bool:
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return False
    try:
        get_client()
    except ValueError:
        return False
    return True
