"""Where a path or a URL points."""

import os
from typing import Any

import fsspec

from .format import Path


def locate(path: Path, storage_options: dict[str, Any]) -> tuple[fsspec.AbstractFileSystem, str]:
    """fsspec takes ``::`` to chain file systems, and would cut a local name short there."""
    name = os.fspath(path)
    first, chain, _ = name.partition("::")
    if chain and "://" not in name and first not in fsspec.available_protocols():
        return fsspec.filesystem("file"), os.path.abspath(os.path.expanduser(name))
    system, location = fsspec.url_to_fs(name, **storage_options)
    return system, location
