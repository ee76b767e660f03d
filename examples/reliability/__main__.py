"""Measure how often intervals, tests and warnings are right."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import dask
import pandas as pd
from joblib import Parallel, delayed

from daskbips import ReliabilityWarning
from examples.pages import report_table

from . import (
    absorbed,
    comparisons,
    coverage,
    intervals,
    mm,
    placebos,
    predictions,
    quantiles,
    real_models,
    short_groups,
    steering,
    trends,
)


def measured(measure: Callable[..., dict[str, str]], *arguments: Any) -> dict[str, str]:
    warnings.simplefilter("ignore", ReliabilityWarning)
    with dask.config.set(scheduler="synchronous"):
        return measure(*arguments)


def each(measure: Callable[..., dict[str, str]], cases: Iterable[Any], runs: int) -> pd.DataFrame:
    """A row for each case, on every core."""
    return pd.DataFrame(Parallel(-1)(delayed(measured)(measure, case, runs) for case in cases))


STUDIES: dict[str, tuple[Callable[..., pd.DataFrame], tuple[int, ...]]] = {
    # The study, and its quick and full sizes if it has any.
    "doubts": (real_models.doubt_rates, ()),
    "warnings": (steering.real_warnings, ()),
    "planted": (steering.planted_warnings, (2, 100)),
    "bounded": (steering.bounded_costs, (60_000, 300_000)),
    "predictions": (predictions.table, ()),
    "trends": (trends.false_trends, (500, 100_000)),
    "maps": (trends.maps_table, (2, 400)),
    "power": (trends.power, (100, 10_000)),
    "groups": (short_groups.table, (200, 20_000)),
    "coverage": (
        lambda runs: each(coverage.measure, coverage.SETTINGS, runs),
        (20, 1000),
    ),
    "absorbed-coverage": (
        lambda runs: each(absorbed.measure, absorbed.DESIGNS, runs),
        (5, 800),
    ),
    "absorbed-placebos": (
        lambda runs: each(placebos.measure, absorbed.PLACEBOS, runs),
        (5, 500),
    ),
    "quantile-coverage": (
        lambda runs: each(intervals.measure, quantiles.CASES, runs),
        (10, 1000),
    ),
    "mm-coverage": (lambda runs: each(intervals.measure, mm.CASES, runs), (10, 1000)),
    "mm-resistance": (lambda runs: each(mm.resistance, mm.SPOILINGS, runs), (1, 20)),
    "comparisons": (
        lambda runs: each(comparisons.measure, comparisons.CASES, runs),
        (5, 1000),
    ),
    "placebos": (
        lambda runs: each(placebos.measure, placebos.PLACEBOS, runs),
        (5, 1000),
    ),
}

parser = argparse.ArgumentParser("python -m examples.reliability", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
parser.add_argument("--quick", action="store_true", help="few runs; leaves the docs alone")
options = parser.parse_args()
if unknown := set(options.names) - set(STUDIES):
    parser.error(f"no study is named {min(unknown)!r}")
warnings.simplefilter("ignore", ReliabilityWarning)
for name in options.names or STUDIES:
    study, sizes = STUDIES[name]
    table = study(*(sizes[:1] if options.quick else sizes[1:]))
    report_table(name, table, options.quick)
