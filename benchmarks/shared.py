"""Several models in shared reads, against one of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from daskbips import (
    LeastSquaresRegressor,
    QuantileRegressor,
    RankRegressor,
    fit_many,
    fit_quantiles,
)

from .cluster import WIDTH, example
from .measure import best_times
from .report import Report
from .tables import FILES, count_reads, in_parquet

METRICS = [f"y{k}" for k in range(5)]
NUMBERS = [f"x{k}" for k in range(WIDTH)]
FACTORS = ["arm", "region", "x0"]
DESIGNS = {
    "two factors and a number": (FACTORS, None),
    f"{WIDTH} numbers": (NUMBERS, None),
    "two factors and a number, clustered": (FACTORS, "user"),
}
QUANTILES = [k / 10 for k in range(1, 10)]


def run(report: Report) -> None:
    report.table("shared", [*metrics(report.rows(4_000_000)), quantiles(report.rows(1_000_000))])


def experiment(rows: int, users: int, seed: int) -> pd.DataFrame:
    """One file. A user's rows are scattered over all of them."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(rows, WIDTH)), columns=NUMBERS)
    table["user"] = user = rng.integers(users, size=rows)
    table["arm"] = np.array(["control", "first", "second"])[user % 3]
    table["region"] = rng.choice([f"region {letter}" for letter in "abcdefgh"], rows)
    signal = table["x0"] + 0.1 * (user % 3) + np.sin(user)
    return table.assign(**{name: signal + rng.standard_t(4, rows) for name in METRICS})


def metrics(rows: int) -> list[dict[str, str]]:
    records = []
    with in_parquet(experiment(rows // FILES, rows // 8, k) for k in range(FILES)) as frame:
        for design, (columns, clusters) in DESIGNS.items():
            for name, estimator in (
                ("rank", RankRegressor),
                ("least squares", LeastSquaresRegressor),
            ):
                terms = " + ".join(columns)
                models = {y: estimator(f"{y} ~ {terms}", progress=False) for y in METRICS}
                one = partial(models[METRICS[0]].fit, clusters=clusters)
                every = partial(fit_many, models, clusters=clusters)
                reads = [count_reads(fit, frame) for fit in (one, every)]
                case = f"Five metrics, {name}: {design}"
                records.append(in_turns(case, frame, one, every, reads))
    return records


def quantiles(rows: int) -> dict[str, str]:
    X, y = dask.compute(*example(rows))
    table, formula = pd.DataFrame(X, columns=NUMBERS).assign(y=y), "y ~ " + " + ".join(NUMBERS)
    one = QuantileRegressor(formula, progress=False).fit
    every = partial(fit_quantiles, formula=formula, quantiles=QUANTILES, progress=False)
    reads = [one(table).n_passes_, max(model.n_passes_ for model in every(table).values())]
    return in_turns(f"Nine quantiles: {WIDTH} numbers", table, one, every, reads)


def in_turns(
    case: str, table: Any, one: Callable[..., Any], every: Callable[..., Any], reads: list[float]
) -> dict[str, str]:
    times = best_times({"one": partial(one, table), "all": partial(every, table)}, 3)
    return {
        "Models": case,
        "Rows": f"{len(table):,}",
        "One": f"{times['one']:.2f} s, {reads[0]:g} reads",
        "All": f"{times['all']:.2f} s, {reads[1]:g} reads",
        "Against one": f"{times['all'] / times['one']:.1f}",
    }
