"""Trend maps against skyborn's Sen slope, and groups against a loop of statsmodels' RLM."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import statsmodels.api as sm
import xarray as xr

from daskbips import fit_along, fit_by

from .measure import best_times, seconds
from .report import Report

_PREDICTORS = ["a", "b", "c"]


def run(report: Report) -> None:
    from skyborn.calc import mann_kendall_xarray

    rng, records = np.random.default_rng(0), []
    for steps, count in ((40, report.rows(200_000)), (480, report.rows(5_000))):
        time = pd.date_range("1980", periods=steps, freq="YS" if steps < 100 else "MS")
        values = np.linspace(0, 1, steps)[:, None] + rng.standard_t(4, (steps, count))
        cube = xr.DataArray(values, {"time": time}, ("time", "cell"))
        ours, peer = (
            partial(fit_along, cube, dim="time"),
            partial(mann_kendall_xarray, cube, "time"),
        )
        times = best_times({**_ways(ours), "peer": peer}, 3)
        records.append(_record(f"{count:,} trends of {steps} steps", "skyborn", times, count))
    count = report.rows(100_000)
    table = pd.DataFrame(rng.normal(size=(50 * count, 3)), columns=_PREDICTORS)
    table["y"] = table.sum(axis=1) + rng.standard_t(4, len(table))
    table["group"] = rng.permutation(len(table)) // 50
    times = best_times(_ways(partial(fit_by, table, "y ~ a + b + c", "group")), 3)
    times["peer"] = seconds(lambda: table.groupby("group")[[*_PREDICTORS, "y"]].apply(_huber))
    records.append(_record(f"{count:,} groups of 50 rows, 3 slopes", "RLM", times, count))
    report.table("many fits", records)


def _ways(fit: Callable[[], Any]) -> dict[str, Callable[[], Any]]:
    def on_one_thread() -> Any:
        with dask.config.set(scheduler="synchronous"):
            return fit()

    return {"default": fit, "one thread": on_one_thread}


def _huber(group: pd.DataFrame) -> pd.Series:
    """From arrays, which is quicker than from a formula or a frame."""
    values = group.to_numpy()
    result = sm.RLM(values[:, -1], np.column_stack([np.ones(len(values)), values[:, :-1]])).fit()
    return pd.Series(np.append(result.params, result.bse))


def _record(work: str, peer: str, times: dict[str, float], count: int) -> dict[str, str]:
    return {
        "Work": work,
        "Peer": peer,
        "Peer, µs each": f"{times['peer'] / count * 1e6:,.0f}",
        "daskbips, µs each": f"{times['default'] / count * 1e6:.1f}",
        "Times faster": f"{times['peer'] / times['default']:.1f}",
        "On one thread": f"{times['peer'] / times['one thread']:.1f}",
    }
