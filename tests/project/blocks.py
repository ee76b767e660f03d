"""Running a page's Python blocks in a process of their own."""

import multiprocessing
import os
import re
from contextlib import redirect_stdout
from io import StringIO


def code_of(text):
    return "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))


def printed_by(code, folder):
    """Importing the package takes longer than most pages, so each is forked from after that."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["daskbips"])
    with context.Pool(1) as pool:
        return pool.apply_async(_run, (code, folder)).get(timeout=600)


def _run(code, folder):
    os.chdir(folder)
    os.environ["MPLBACKEND"] = "Agg"
    with redirect_stdout(StringIO()) as printed:
        exec(code, {"__name__": "__main__"})
    return printed.getvalue()
