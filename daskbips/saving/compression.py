"""A file's name chooses its compression when it is written; its first bytes, when it is read."""

import bz2
import gzip
import io
import lzma
from typing import Any

_CODECS: dict[str, tuple[bytes, Any]] = {
    ".gz": (b"\x1f\x8b", gzip),
    ".bz2": (b"BZh", bz2),
    ".xz": (b"\xfd7zXZ", lzma),
}
_LARGEST = 2**29  # bytes: five matrices at the limit on terms


def compressed(content: bytes, path: str) -> bytes:
    for suffix, (_, codec) in _CODECS.items():
        if path.lower().endswith(suffix):
            if len(content) > _LARGEST:
                raise ValueError(f"The model is too large to compress. Leave out the {suffix}.")
            return bytes(codec.compress(content))
    return content


def expanded(content: bytes) -> bytes:
    for magic, codec in _CODECS.values():
        if content.startswith(magic):
            with codec.open(io.BytesIO(content)) as file:
                # A small file that is not a model could expand to any size.
                start = file.read(2**16)
                content = start + file.read(_LARGEST + 1) if b'"format"' in start else b"null"
            if len(content) > _LARGEST:
                raise ValueError("it expands to more than any model")
            break
    return content
