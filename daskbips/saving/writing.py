"""Writing a model's file so that a failure leaves the old one whole."""

from __future__ import annotations

import json
import os
import uuid
from contextlib import suppress
from typing import Any

import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from .format import Path, SavedModel, encode


def write(model: SavedModel, path: Path, storage_options: dict[str, Any]) -> None:
    document = encode(model)
    text = json.dumps(document, allow_nan=False, default=lambda value: np.asarray(value).tolist())
    system, location = fsspec.url_to_fs(os.fspath(path), **storage_options)
    _replace(system, location, text.encode() + b"\n")


def _replace(system: fsspec.AbstractFileSystem, path: str, content: bytes) -> None:
    """Write beside the target and rename, so that a reader never meets half a file."""
    local = isinstance(system, LocalFileSystem)
    if local:
        path = os.path.realpath(path)
        if not os.path.isdir(os.path.dirname(path)):
            raise FileNotFoundError(f"Cannot save to {path!r}: its folder does not exist.")
    temporary = f"{path}.{uuid.uuid4().hex}.tmp"
    try:
        with system.open(temporary, "wb") as file:
            file.write(content)
            if local:
                file.flush()
                os.fsync(file.fileno())
        if local:
            os.replace(temporary, path)
        else:
            system.mv(temporary, path)
    except BaseException:
        with suppress(OSError):
            system.rm_file(temporary)
        raise
