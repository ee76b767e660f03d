"""A fit from Parquet with a formula, against reading its columns once for each pass."""

import tempfile
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

from daskbips import RankRegressor

from .measure import best_times
from .report import Report

FILES = 16
FORMULAS = {
    "log(wage) ~ age + hours + region + sector": "wage age hours region sector",
    "log(wage) ~ bs(age, df=5) + education + region": "wage age education region",
    "wage ~ age + hours + education": "wage age hours education",
}


def part(rows: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.uniform(20, 65, rows),
            "hours": rng.gamma(8, 5, rows),
            "education": rng.integers(6, 21, rows),
            "region": rng.choice(["east", "north", "south", "west"], rows),
            "sector": rng.choice([f"sector {letter}" for letter in "abcdefgh"], rows),
        }
    )
    signal = 0.02 * table["age"] + 0.08 * table["education"] + 0.2 * (table["region"] == "west")
    return table.assign(wage=np.exp(signal + 0.3 * rng.standard_t(6, rows)))


def read(frame: dd.DataFrame) -> None:
    # Plain len() would be answered from the files' metadata.
    frame.map_partitions(lambda table: pd.Series(len(table)), meta=(None, int)).compute()


def run(report: Report) -> None:
    records = []
    with tempfile.TemporaryDirectory() as folder:
        for k in range(FILES):
            part(report.rows(8_000_000) // FILES, k).to_parquet(Path(folder, f"{k}.parquet"))
        frame = dd.read_parquet(folder)
        for formula, columns in FORMULAS.items():
            model = RankRegressor(formula, progress=False)
            times = best_times(
                {"fit": partial(model.fit, frame), "read": partial(read, frame[columns.split()])}, 3
            )
            ratio = times["fit"] / times["read"] / model.n_passes_
            records.append(
                {
                    "Formula": f"`{formula}`",
                    "Fit, seconds": f"{times['fit']:.2f}",
                    "One read": f"{times['read']:.2f}",
                    "Passes": model.n_passes_,
                    "Against a read for each pass": f"{ratio:.1f}",
                }
            )
    report.table("tables", records)
