"""One large factor, against the least squares programs that are built for factors."""

import logging
from functools import partial

import numpy as np
import pandas as pd

from daskbips import RankRegressor

from .measure import best_times
from .report import Report

LEVELS = [100, 500, 1000]
NUMBERS = ["a", "b", "c", "d", "e"]
FORMULA = f"y ~ {' + '.join(NUMBERS)}"


def table_with(levels: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(levels)
    table = pd.DataFrame(rng.normal(size=(rows, len(NUMBERS))), columns=NUMBERS)
    codes = rng.integers(levels, size=rows)
    y = table.sum(axis=1) + rng.normal(size=levels)[codes] + rng.standard_t(3, rows)
    return table.assign(group=pd.Categorical(codes), y=y)


def daskbips(table: pd.DataFrame) -> None:
    RankRegressor(f"{FORMULA} + group", progress=False).fit(table)


def glum(table: pd.DataFrame) -> None:
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(alpha=0, drop_first=True)
    model.fit(table[[*NUMBERS, "group"]], table["y"], store_covariance_matrix=True)


def pyfixest(table: pd.DataFrame) -> None:
    """It absorbs the factor, so it gives no standard errors for the levels."""
    from pyfixest import feols

    feols(f"{FORMULA} | group", table, vcov="hetero", lean=True)


def run(report: Report) -> None:
    logging.getLogger("daskbips").setLevel(logging.WARNING)  # a peer turns on everyone's logs
    programs = [daskbips, glum, pyfixest]
    tables = {levels: table_with(levels, report.rows(2_000_000)) for levels in LEVELS}
    times = best_times(
        {(levels, f): partial(f, table) for levels, table in tables.items() for f in programs}, 4
    )
    records = [
        {
            "Levels": f"{levels:,}",
            **{f"{f.__name__}, seconds": f"{times[levels, f]:.2f}" for f in programs},
            "Against glum": f"{times[levels, daskbips] / times[levels, glum]:.1f}",
            "Against the first row": f"{times[levels, daskbips] / times[LEVELS[0], daskbips]:.1f}",
        }
        for levels in LEVELS
    ]
    report.table("factors", records)
