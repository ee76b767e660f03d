"""Quantile fits beside other programs, beside the rank fit, and on workers of 1 GB."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import dask
import numpy as np

from daskbips import MMRegressor, QuantileRegressor, RankRegressor
from examples.local_cluster import command_line_cluster

from . import adapters, peers, tables
from .cluster import MEMORY, WIDTH, WORKERS, example
from .measure import best_times, resident_memory, seconds
from .report import Report

QUANTILES = (0.5, 0.9, 0.99)


def run(report: Report) -> None:
    X, y = dask.compute(*example(report.rows(1_000_000)))
    report.table("quantile-peers", beside_peers(X, y, 0.5) + beside_peers(X, y, 0.9))
    report.table("quantile-ranks", beside_ranks(report))
    records, sizes = [], [report.rows(15_000_000), report.rows(60_000_000)]
    for name, model in {
        "Quantile 0.9": QuantileRegressor(quantile=0.9),
        "MM": MMRegressor(),
    }.items():
        # A process of its own, so that the client's memory owes nothing to the other fit.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            records += pool.submit(out_of_core, name, model, sizes).result()
    report.table("quantile-memory", records)


def beside_peers(X: np.ndarray, y: np.ndarray, quantile: float) -> list[dict[str, Any]]:
    model = QuantileRegressor(quantile=quantile, progress=False)
    programs = {
        "daskbips": partial(adapters.fitted, model),
        "statsmodels QuantReg": partial(adapters.statsmodels_quantreg, quantile=quantile),
        "pyfixest": partial(adapters.pyfixest_quantreg, quantile=quantile),
        **adapters.r_quantiles(quantile),
    }
    results = peers.compare(programs, X, y)
    ours, errors = results["daskbips"], model.coef_table()["se"].to_numpy()[1:]
    return [
        {
            "Quantile": str(quantile) if own is ours else "",
            "Program": name,
            "Seconds": f"{own.seconds:.3g}",
            "Against daskbips": f"{own.seconds / ours.seconds:.3g}",
            "Slopes apart, in SEs": (
                "" if own is ours else f"{np.max(np.abs(own.slopes - ours.slopes) / errors):.3f}"
            ),
        }
        for name, own in results.items()
    ]


def beside_ranks(report: Report) -> list[dict[str, str]]:
    (formula,), flights = tables.FLIGHTS, tables.load_flights(report)
    options = {"formula": formula, "missing": "drop"}
    records = [
        in_turns(
            f"{WIDTH} columns, 12 blocks", dask.persist(*example(report.rows(20_000_000), 12))
        ),
        in_turns("Flights, in memory", (flights,), **options),
    ]
    with tables.in_parquet([flights] * tables.FILES) as frame:
        records.append(
            in_turns(f"Flights, {tables.FILES} copies in Parquet", (frame,), 2, **options)
        )
    return records


def in_turns(case: str, data: Any, turns: int = 4, **options: Any) -> dict[str, str]:
    """Each cell has the best time, its ratio to the rank fit's, and the reads."""
    models = {"Rank": RankRegressor(progress=False, **options)}
    for quantile in QUANTILES:
        models[str(quantile)] = QuantileRegressor(quantile=quantile, progress=False, **options)
    times = best_times({name: partial(model.fit, *data) for name, model in models.items()}, turns)
    record = {"Data": case, "Rows": f"{models['Rank'].n_samples_:,}"}
    for name, took in times.items():
        ratio = "" if name == "Rank" else f", {took / times['Rank']:.2f}"
        record[name] = f"{took:.2f} s{ratio}, {models[name].n_passes_} reads"
    return record


def out_of_core(name: str, model: Any, sizes: list[int]) -> list[dict[str, Any]]:
    """The sizes rise and share one baseline, so memory that a fit leaves behind is counted."""

    def peak() -> float:  # nested, so that it travels to the workers by value
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20

    records, before = [], None
    with command_line_cluster(WORKERS, MEMORY) as client:
        model.set_params(progress=False).fit(*example(100_000, 4))  # imports and compiles
        for rows in sizes:
            workers = set(client.nthreads())
            with resident_memory() as samples:
                took = seconds(partial(model.fit, *example(rows)))
            before, peaks = before or samples[0], client.run(peak)
            records.append(
                {
                    "Fit": name,
                    "Rows": f"{rows:,}",
                    "Seconds": f"{took:.0f}",
                    "Reads": model.n_passes_,
                    "Client's MiB added": f"{max(samples) - before:.0f}",
                    "Worker's peak MiB": f"{max(peaks.values()):.0f}",
                    "Workers lost": len(workers - set(peaks)),
                }
            )
    return records
