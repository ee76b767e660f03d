"""Checking that a cluster has this release, without which it would hang or miscompute."""

from __future__ import annotations

from importlib import import_module
from typing import Any
from weakref import WeakKeyDictionary

from distributed import Client

from ..data.names import shortened

_checked: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()


def check_versions(client: Client) -> None:
    """Asks again only when there are new workers."""
    workers = set(client.nthreads())
    if client in _checked and workers <= _checked[client]:
        return
    ours = import_module("daskbips").__version__
    try:
        found: Any = client.get_versions(packages=["daskbips"])
    except OSError:  # a worker has just died, which is no reason to stop
        return
    places = {"the scheduler": found["scheduler"]}
    places |= {f"the worker at {address}": each for address, each in found["workers"].items()}
    versions = {place: each["packages"].get("daskbips") for place, each in places.items()}
    odd = [
        f"{place} has {theirs or 'none'}" for place, theirs in versions.items() if theirs != ours
    ]
    if odd:
        raise RuntimeError(
            f"This is daskbips {ours}, but {shortened(odd, 3)}. Install the same version on the "
            "scheduler and on every worker, and restart them."
        )
    _checked[client] = workers
