"""Two 1 GB workers: memory on data that does not fit, and the unit costs of a fit."""

import multiprocessing
import pickle
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import dask
import dask.dataframe as dd
import psutil

from daskbips import RankRegressor, datasets
from daskbips.data import bundles
from examples.local_cluster import command_line_cluster

from . import adapters
from .measure import best_times, resident_memory, seconds
from .report import Report

WORKERS, MEMORY, WIDTH = 2, 10**9, 10
# The cluster that the cost model describes.
ROWS, MODEL_WORKERS, ROWS_PER_BLOCK, BYTES_PER_SECOND = 10**11, 1000, 2_000_000, 1e9
MODEL_PASSES = 4


def run(report: Report) -> None:
    # A process of its own, so that the client's memory owes nothing to other benchmarks.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(measure, report).result()


def measure(report: Report) -> None:
    with command_line_cluster(WORKERS, MEMORY) as client, tempfile.TemporaryDirectory() as folder:
        adapters.daskbips(*example(100_000, 4))
        few, many = example(report.rows(6_000_000)), example(report.rows(60_000_000))
        table = dd.from_dask_array(many[0], columns=list("abcdefghij")).assign(y=many[1])
        table.to_parquet(folder, write_index=False, compression=None, use_dictionary=False)
        sources = [
            ("generator", few),
            ("generator", many),
            ("Parquet", (dd.read_parquet(folder), "y")),
        ]
        report.table("cluster", [larger_than_memory(client, *source) for source in sources])
    # With room to spare, so that no spilling to disk is counted as arithmetic.
    with command_line_cluster(WORKERS, 4 * MEMORY) as client:
        report.table("costs", unit_costs(client, report))


def example(rows: int, blocks: int | None = None) -> Any:
    return datasets.make_example1(rows, WIDTH, errors="mixture", n_blocks=blocks)


def larger_than_memory(client: Any, source: str, data: Any) -> dict[str, Any]:
    model, workers = RankRegressor(progress=False), set(client.nthreads())
    with resident_memory() as samples:
        took = seconds(partial(model.fit, *data))
    in_use = client.run(lambda: psutil.Process().memory_info().rss / 2**20)
    return {
        "Source": source,
        "Rows": f"{model.n_samples_:,}",
        "GB": f"{model.n_samples_ * (WIDTH + 1) * 8 / 1e9:.1f}",
        "Seconds": f"{took:.1f}",
        "Passes": model.n_passes_,
        "Client's peak MiB": f"{max(samples):.0f}",
        "Worker MiB after": f"{max(in_use.values()):.0f}",
        "Workers lost": len(workers - set(in_use)),
    }


def unit_costs(client: Any, report: Report) -> list[dict[str, str]]:
    """Difference three persisted fits: one with more rows, and one with more blocks."""
    rows, blocks = report.rows(12_000_000), report.rows(500)
    cases = {"small": (rows // 10, 8), "rows": (rows, 8), "blocks": (rows // 10, 8 + blocks)}
    data = {name: dask.persist(*example(*case)) for name, case in cases.items()}
    with mock.patch.object(
        bundles, "FEW_PIECES", 10**6
    ):  # the model's blocks are too large to share
        times = best_times(
            {name: partial(adapters.daskbips, *own) for name, own in data.items()}, 3
        )
    per_row = WORKERS * (times["rows"] - times["small"]) / (0.9 * rows)
    per_block = (times["blocks"] - times["small"]) / blocks

    sizes = []

    def weighing(*args: Any, **kwargs: Any) -> Any:
        result = client.get(*args, **kwargs)
        sizes.append(len(pickle.dumps(result)))
        return result

    with dask.config.set(scheduler=weighing):
        adapters.daskbips(*data["rows"])
    # The survey's offer is shared out among the blocks; a round's result is about each block's.
    per_message = max(sizes[1:])
    model_blocks, margin = ROWS / ROWS_PER_BLOCK, MODEL_PASSES / len(sizes)
    traffic = model_blocks * MODEL_PASSES * per_message / MODEL_WORKERS / BYTES_PER_SECOND
    parts = [
        ("Arithmetic", f"{per_row * 1e9:.0f} ns a row", margin * per_row * ROWS / MODEL_WORKERS),
        ("Tasks", f"{per_block * 1e3:.1f} ms a block", margin * per_block * model_blocks),
        ("Messages", f"{per_message / 1e3:.0f} kB a block and pass", traffic),
    ]
    return [
        {
            "Cost": name,
            "Measured": unit,
            "Estimated seconds": f"{total:.2g}" if total < 10 else f"{total:.0f}",
        }
        for name, unit, total in parts
    ]
