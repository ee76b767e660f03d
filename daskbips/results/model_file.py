"""Reading and writing a model's file. `model_json` says what is in it."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from .fit import Fit
from .model_json import NeedsTrust, decode_fit, encode_fit

FORMAT = "daskbips-model"
VERSION = 1

Path = str | os.PathLike[str]


@dataclass(frozen=True)
class SavedModel:
    estimator: str
    parameters: dict[str, Any]
    fit: Fit


def write(model: SavedModel, path: Path, storage_options: dict[str, Any]) -> None:
    parameters = dict(model.parameters)
    if not isinstance(parameters["random_state"], int | np.integer):
        parameters["random_state"] = None  # a generator's state is not part of the model
    document = {
        "format": FORMAT,
        "version": VERSION,
        "estimator": model.estimator,
        "parameters": parameters,
        **encode_fit(model.fit),
    }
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


def read(path: Path, trusted: bool, storage_options: dict[str, Any]) -> SavedModel:
    system, location = fsspec.url_to_fs(os.fspath(path), **storage_options)
    content = system.cat_file(location)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise _unreadable(path, f"it is cut short or is not JSON ({error})") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _unreadable(path, "it is not a daskbips model")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise _unreadable(
            path,
            f"it has format version {version}, newer than the {VERSION} that this release reads",
            "Upgrade daskbips.",
        )
    with reporting_faults(path):
        if type(version) is not int or version != VERSION:
            raise ValueError(f"{version!r} is not a format version")
        fit = decode_fit(document, trusted)
        return SavedModel(document["estimator"], dict(document["parameters"]), fit)


@contextmanager
def reporting_faults(path: Path) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file is reported as a fault of that file."""
    try:
        yield
    except NeedsTrust as error:
        remedy = "If you trust the file as you would a program, pass trusted=True."
        raise _unreadable(path, str(error), remedy) from None
    except KeyError as error:
        raise _unreadable(path, f"it is malformed (missing or unknown: {error})") from error
    except Exception as error:
        raise _unreadable(path, f"it is malformed ({error})") from error


def _unreadable(path: Path, cause: str, remedy: str = "Save the model again.") -> ValueError:
    return ValueError(f"Cannot load {os.fspath(path)!r}: {cause}. {remedy}")
