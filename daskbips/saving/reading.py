"""Reading a model's file, and reporting what is wrong with it."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .checks import check
from .compression import expanded
from .decoding import decode
from .factor_checks import NeedsTrust
from .format import FORMAT, VERSION, Path, SavedModel
from .migrations import migrated
from .places import locate


def read(path: Path, trusted: bool, storage_options: dict[str, Any]) -> SavedModel:
    system, location = locate(path, storage_options)
    content = system.cat_file(location)
    try:
        document = json.loads(expanded(content))
    except Exception as error:  # each decompressor has errors of its own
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
        if type(version) is not int or version < 1:
            raise ValueError(f"{version!r} is not a format version")
        document = migrated(document)
        return decode(document, check(document, trusted))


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
