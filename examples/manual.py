"""Runs the docs' Python blocks, and renews the output and the pictures shown after them."""

import contextlib
import io
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path

import matplotlib
from matplotlib import pyplot

from .pages import pages

_BLOCK = re.compile(
    r"(?P<fenced>```python\n(?P<code>.*?)```\n)"
    r"(?P<output>\n```text\n.*?```\n)?"
    r"(?P<picture>\n!\[[^]]*\]\((?P<path>[^)]*)\)\n)?",
    re.DOTALL,
)


def renewed(folder: Path, names: dict, block: re.Match) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block["code"], names)
    if block["picture"]:
        pyplot.savefig(folder / block["path"], dpi=100)
    pyplot.close("all")
    output = f"\n```text\n{printed.getvalue()}```\n" if block["output"] else ""
    return block["fenced"] + output + (block["picture"] or "")


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in pages():
        text = page.read_text("utf-8")
        if any(block["output"] or block["picture"] for block in _BLOCK.finditer(text)):
            with (
                tempfile.TemporaryDirectory() as scratch,
                contextlib.chdir(scratch),
                warnings.catch_warnings(),  # one page's filters must not reach the next
            ):
                text = _BLOCK.sub(partial(renewed, page.parent, {}), text)
            page.write_text(text, "utf-8")
