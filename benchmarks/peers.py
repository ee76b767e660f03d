"""A default fit with standard errors against other programs, on the same data."""

import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from daskbips import datasets
from examples.pages import figure_path

from . import adapters
from .measure import best_times, resident_memory, seconds
from .report import Report

OURS = ["daskbips", "daskbips least squares"]
ON_DASK = [*OURS, "one pass", "Dask lstsq", "dask-glm"]
WIDE = [*OURS, "Dask lstsq"]
IN_MEMORY = [
    *OURS,
    "scikit-learn Huber",
    "statsmodels RLM",
    "statsmodels QuantReg",
    *adapters.R,
]
CASES = [  # rows, columns, blocks (None for NumPy), programs
    (20_000_000, 10, 12, ON_DASK),  # about Dask's default of 128 MiB
    (20_000_000, 10, 80, ON_DASK),
    (1_000_000, 10, None, IN_MEMORY),
    (2_000_000, 50, 12, WIDE),
    (2_000_000, 50, 80, WIDE),
    (500_000, 300, 12, WIDE),
    (500_000, 300, 80, WIDE),
]
THREADS = sorted({1, os.cpu_count() or 1})
SLOW = 3.0  # seconds; a slower program is not repeated once each thread setting has been tried


@dataclass(frozen=True)
class Result:
    seconds: float
    memory: float
    slopes: Any


def run(report: Report) -> None:
    records, plotted = [], {}
    for rows, width, blocks, names in CASES:
        lazy = datasets.make_example1(report.rows(rows), width, errors="mixture", n_blocks=blocks)
        X, y = (dask.persist if blocks else dask.compute)(*lazy)
        results = compare({name: (adapters.PYTHON | adapters.R)[name] for name in names}, X, y)
        case = f"{len(y):,} × {width}, " + (f"{blocks} blocks" if blocks else "NumPy")  # noqa: RUF001
        records += [record(case, name, each, results["daskbips"]) for name, each in results.items()]
        if width == 10:
            plotted[case] = results
    report.table("peers", records)
    draw(plotted).savefig(figure_path("peers", report.quick), dpi=110)


def compare(programs: dict[str, Any], X: Any, y: Any) -> dict[str, Result]:
    """Each program is a Python adapter, or an R package and a call."""
    results = in_python({name: own for name, own in programs.items() if callable(own)}, X, y)
    for name, own in programs.items():
        if not callable(own) and has_r(name, own[0]):
            results[name] = in_r(own[1], X, y)
    return results


def in_python(programs: dict[str, adapters.Adapter], X: Any, y: Any) -> dict[str, Result]:
    def call(name: str, threads: int) -> Any:
        with threadpool_limits(threads):
            return programs[name](X, y)

    memory, slopes, times = {}, {}, {}
    for name, program in programs.items():
        program(X[:30_000], y[:30_000])  # imports and compiles
        with resident_memory() as samples:
            slopes[name] = call(name, 1)
        memory[name] = max(samples) - samples[0]
        times |= {(name, threads): seconds(partial(call, name, threads)) for threads in THREADS}
    again = best_times({key: partial(call, *key) for key, took in times.items() if took < SLOW})
    return {
        name: Result(
            min(took for (who, _), took in [*times.items(), *again.items()] if who == name),
            memory[name],
            slopes[name],
        )
        for name in programs
    }


def has_r(name: str, package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    if not found:
        print(f"Skipping {name}, which is not installed.")
    return bool(found)


def in_r(call: str, X: np.ndarray, y: np.ndarray) -> Result:
    results = []
    with tempfile.NamedTemporaryFile() as data:
        np.column_stack([X, y]).T.tofile(data.name)
        script = Path(__file__).with_name("peer.R")
        command = ["Rscript", str(script), data.name, *map(str, X.shape), call, str(SLOW)]
        for threads in THREADS:
            limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
            printed = subprocess.check_output(command, env=os.environ | limits, text=True)
            took, memory, *slopes = map(float, printed.splitlines()[-1].split())
            results.append(Result(took, memory, np.array(slopes)))
    return min(results, key=lambda result: result.seconds)


def record(case: str, name: str, result: Result, ours: Result) -> dict[str, str]:
    return {
        "Data": case if result is ours else "",
        "Program": name,
        "Seconds": f"{result.seconds:.3g}",
        "Against daskbips": f"{result.seconds / ours.seconds:.3g}",
        "Peak MiB added": f"{result.memory:.0f}",
        "RMS error": "" if result.slopes is None else rms_error(result.slopes),
    }


def rms_error(slopes: np.ndarray) -> str:
    return f"{np.sqrt(np.mean((slopes - datasets.EXAMPLE1_COEF) ** 2)):.1e}"


def draw(cases: dict[str, dict[str, Result]]) -> Figure:
    figure = Figure(figsize=(12, 2.8), layout="constrained")
    for ax, (case, results) in zip(figure.subplots(1, 3), cases.items(), strict=True):
        names = sorted(results, key=lambda name: -results[name].seconds)
        colours = ["C0" if name in OURS else "0.7" for name in names]
        bars = ax.barh(names, [results[name].seconds for name in names], color=colours)
        ax.bar_label(bars, fmt="%.3g", padding=3)
        ax.set(title=case, xlabel="Seconds")
        ax.margins(x=0.2)
    return figure
