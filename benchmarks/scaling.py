"""Time against rows and against blocks."""

from functools import partial

import dask

from daskbips import datasets

from . import adapters
from .measure import best_times
from .report import Report

CASES = [(1_000_000, 40), (10_000_000, 40), (10_000_000, 800)]


def run(report: Report) -> None:
    fits = {}
    for rows, blocks in CASES:
        lazy = datasets.make_example1(report.rows(rows), 10, errors="mixture", n_blocks=blocks)
        fits[report.rows(rows), blocks] = partial(adapters.daskbips, *dask.persist(*lazy))
    times = best_times(fits, 6)
    before = [None, *times.values()]
    records = [
        {
            "Rows": f"{rows:,}",
            "Blocks": blocks,
            "Seconds": f"{took:.2f}",
            "Against the row above": f"{took / previous:.1f}" if previous else "",
        }
        for ((rows, blocks), took), previous in zip(times.items(), before, strict=False)
    ]
    report.table("scaling", records)
