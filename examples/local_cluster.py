"""A real Dask cluster on this machine, started the way one is on many: from the command line."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@contextmanager
def command_line_cluster(
    workers: int, memory_limit: int, **client_options: Any
) -> Iterator[Client]:
    """Run `dask scheduler` and single-threaded `dask worker`s, and connect to them.

    They start in an empty folder, so they can import only what is installed.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        card = folder / "scheduler.json"
        stack.enter_context(_process(folder, "scheduler", "--port", "0", "--scheduler-file", card))
        address = _address(card)
        for _ in range(workers):
            limits = ["--nthreads", "1", "--memory-limit", memory_limit]
            stack.enter_context(_process(folder, "worker", address, *limits))
        client = stack.enter_context(Client(address, **client_options))
        client.wait_for_workers(workers, timeout=120)
        yield client


@contextmanager
def _process(folder: Path, *arguments: Any) -> Iterator[None]:
    with (folder / "log.txt").open("a") as log:
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()


def _address(card: Path) -> str:
    for _ in range(1200):
        try:
            return str(json.loads(card.read_text())["address"])
        except (OSError, ValueError):
            time.sleep(0.1)
    raise TimeoutError(f"The scheduler did not start:\n{(card.parent / 'log.txt').read_text()}")
