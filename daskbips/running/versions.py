"""Checking that a cluster has this release, without which it would hang or miscompute."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from ..data.columns.names import shortened

if TYPE_CHECKING:
    from distributed import Client

_checked: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()


def check_versions(client: Client) -> None:
    """Asks again only when there are new workers."""
    workers = set(client.nthreads())
    if client in _checked and workers <= _checked[client]:
        return

    def version() -> str | None:
        """Nested, so that it travels as code to where the package may be missing.

        `Client.get_versions` reads installers' records, which a checkout's version outruns.
        """
        from importlib import import_module

        try:
            return getattr(import_module("daskbips"), "__version__", None)
        except ImportError:
            return None

    ours, versions = version(), {"the scheduler": client.run_on_scheduler(version)}
    for address, theirs in client.run(version, on_error="ignore").items():  # one may just have died
        versions[f"the worker at {address}"] = theirs
    odd = [
        f"{place} has {theirs or 'none'}" for place, theirs in versions.items() if theirs != ours
    ]
    if odd:
        raise RuntimeError(
            f"This is daskbips {ours}, but {shortened(odd, 3)}. Install the same version on the "
            "scheduler and on every worker, and restart them."
        )
    _checked[client] = workers
