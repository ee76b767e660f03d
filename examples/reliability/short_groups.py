"""How often a slope of pure noise is significant, in groups with few rows to spare."""

import numpy as np
import pandas as pd

from daskbips import fit_by

SHAPES = (4, 1), (6, 1), (6, 3), (8, 6), (10, 3), (10, 6), (15, 6), (20, 6), (30, 6), (30, 15)


def noise(groups: int, rows: int, slopes: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(groups * rows, slopes + 1))
    table = pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(slopes))])
    return table.assign(group=np.arange(groups * rows) // rows)


def p_values(groups: int, rows: int, slopes: int, cov_type: str) -> pd.Series:
    fits = fit_by(noise(groups, rows, slopes), "y ~ .", "group", cov_type=cov_type)
    return fits.loc[fits["term"] == "x0", "p_value"]


def table(groups: int) -> pd.DataFrame:
    def rates(rows: int, slopes: int, cov_type: str) -> str:
        found = p_values(groups, rows, slopes, cov_type)
        return f"{(found < 0.05).mean():.1%}; {(found < 0.001).mean():.2%}"

    return pd.DataFrame(
        {
            "Rows": rows,
            "Slopes": slopes,
            **{f'`"{kind}"`': rates(rows, slopes, kind) for kind in ("robust", "iid")},
        }
        for rows, slopes in SHAPES
    )
