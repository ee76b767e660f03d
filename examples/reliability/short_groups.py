"""How often a slope of pure noise is significant, in groups with few rows to spare."""

from typing import Any

import numpy as np
import pandas as pd

from daskbips import fit_by

SHAPES = (4, 1), (6, 1), (6, 3), (8, 6), (10, 3), (10, 6), (15, 6), (20, 6), (30, 6), (30, 15)
WAYS: dict[str, dict[str, Any]] = {
    "Default": {},
    "Lognormal weights": {"sample_weight": "w"},
    "`bandwidth=0.05`": {"bandwidth": 0.05},
    '`"iid"`': {"cov_type": "iid"},
    '`"iid"`, with those weights': {"cov_type": "iid", "sample_weight": "w"},
}


def noise(groups: int, rows: int, slopes: int) -> pd.DataFrame:
    rng, count = np.random.default_rng(0), groups * rows
    names = ["y", *(f"x{j}" for j in range(slopes))]
    table = pd.DataFrame(rng.normal(size=(count, slopes + 1)), columns=names)
    return table.assign(w=rng.lognormal(size=count), group=np.arange(count) // rows)


def p_values(groups: int, rows: int, slopes: int, way: str) -> pd.Series:
    fits = fit_by(noise(groups, rows, slopes), "y ~ . - w", "group", **WAYS[way])
    return fits.loc[fits["term"] == "x0", "p_value"]


def table(groups: int) -> pd.DataFrame:
    def rates(rows: int, slopes: int, way: str) -> str:
        found = p_values(groups, rows, slopes, way)
        return f"{(found < 0.05).mean():.1%}; {(found < 0.001).mean():.2%}"

    return pd.DataFrame(
        {
            "Rows": rows,
            "Slopes": slopes,
            **{way: rates(rows, slopes, way) for way in WAYS},
        }
        for rows, slopes in SHAPES
    )
