"""How often `fit_along` finds a trend in autocorrelated series that have none."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from daskbips import fit_along

_BURN_IN = 100


def false_trends(
    steps: int, correlation: float, cov_type: str, count: int, noise: float = 0
) -> float:
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(count, _BURN_IN + steps))
    series = lfilter([1], [1, -correlation], shocks)[:, _BURN_IN:]
    series += noise * rng.normal(size=series.shape)
    fits = fit_along(xr.DataArray(series, dims=("cell", "time")), dim="time", cov_type=cov_type)
    return float((fits["p_value"].sel(term="time") < 0.05).mean())


def table(count: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Steps": steps,
            "`cov_type`": f'`"{cov_type}"`',
            **{
                f"Correlation {rho}": f"{false_trends(steps, rho, cov_type, count):.1%}"
                for rho in (0, 0.3, 0.5, 0.7, 0.9)
            },
            "0.7, plus noise": f"{false_trends(steps, 0.7, cov_type, count, 1):.1%}",
        }
        for cov_type, lengths in (("hac", (20, 45, 120, 240)), ("robust", (45,)))
        for steps in lengths
    )
