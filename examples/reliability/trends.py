"""How often `fit_along` finds a trend in series that have none, and in series that have one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

from daskbips import fit_along

Noise = Callable[[np.random.Generator, int, int], np.ndarray]
"""Makes so many series, in rows, of so many steps."""

_CELLS = 500  # in a map


def autoregression(
    rng: np.random.Generator, count: int, steps: int, correlation: float, lag: int = 1
) -> np.ndarray:
    """Stationary, with a variance of one."""
    shocks = rng.normal(size=(count, steps))
    shocks[:, lag:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, *[0] * (lag - 1), -correlation], shocks)


def slow_under_fast(rng: np.random.Generator, count: int, steps: int, share: float) -> np.ndarray:
    fast, slow = (autoregression(rng, count, steps, correlation) for correlation in (0.3, 0.97))
    return np.sqrt(1 - share) * fast + np.sqrt(share) * slow


def running_means(series: np.ndarray, width: int) -> np.ndarray:
    return lfilter(np.ones(width) / width, [1], series)[:, width - 1 :]


NOISES: dict[str, Noise] = {
    **{
        f"Correlation {rho}": partial(autoregression, correlation=rho)
        for rho in (0, 0.3, 0.5, 0.7, 0.9)
    },
    "A tenth slow": partial(slow_under_fast, share=0.1),
    "A third slow": partial(slow_under_fast, share=1 / 3),
    "0.4 at lag 12": partial(autoregression, correlation=0.4, lag=12),
    "0.6 at lag 12": partial(autoregression, correlation=0.6, lag=12),
    "0.5, in means of 3": lambda rng, count, steps: running_means(
        autoregression(rng, count, steps + 2, 0.5), 3
    ),
    "0.9, in means of 12": lambda rng, count, steps: running_means(
        autoregression(rng, count, steps + 11, 0.9), 12
    ),
    "Random walk": lambda rng, count, steps: rng.normal(size=(count, steps)).cumsum(axis=1),
    "Sum of 0.5": lambda rng, count, steps: autoregression(rng, count, steps, 0.5).cumsum(axis=1),
}


def trends_of(series: np.ndarray, **options: object) -> xr.Dataset:
    cube = xr.DataArray(series, dims=("cell", "time"))
    return fit_along(cube, dim="time", **options).sel(term="time")


def false_trends(count: int) -> pd.DataFrame:
    def rates(noise: Noise, steps: int) -> str:
        fits = trends_of(noise(np.random.default_rng(0), count, steps))
        p_values, wanders = fits["p_value"].values, (fits["status"] == "wanders").values.mean()
        found = f"{np.mean(p_values < 0.05):.1%}; {np.mean(p_values < 0.001):.2%}"
        return f"{found} ({wanders:.0%})" if wanders > 0.005 else found

    return pd.DataFrame(
        {"Noise": name, **{f"{steps} steps": rates(noise, steps) for steps in (20, 45, 120, 480)}}
        for name, noise in NOISES.items()
    )


def false_discoveries(
    maps: int, steps: int, correlation: float, real: int, slope: float = 0.0
) -> tuple[float, float]:
    """The mean share of a map's findings that are false; and the share of ``real`` trends found."""
    series = autoregression(np.random.default_rng(0), maps * _CELLS, steps, correlation)
    series = series.reshape(maps, _CELLS, steps)
    series[:, :real] += slope * np.arange(steps)
    found = np.array([trends_of(own, adjust="fdr")["p_adjusted"] < 0.05 for own in series])
    shares = found[:, real:].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
    return shares.mean(), found[:, :real].sum() / max(maps * real, 1)


def maps_table(maps: int) -> pd.DataFrame:
    def row(steps: int, correlation: float) -> dict[str, object]:
        false, found = false_discoveries(maps, steps, correlation, _CELLS // 10, 4 / steps)
        with_any = false_discoveries(maps, steps, correlation, 0)[0]
        return {
            "Steps": steps,
            "Correlation": correlation,
            "No trends: maps with a finding": f"{with_any:.1%}",
            "Some: findings that are false": f"{false:.1%}",
            "Trends found": f"{found:.0%}",
        }

    return pd.DataFrame(row(steps, rho) for steps in (50, 120) for rho in (0, 0.5, 0.7))


def mann_kendall(series: np.ndarray) -> np.ndarray:
    """The p-values, by the normal approximation and for series without ties."""
    n = series.shape[1]
    score = sum(np.sign(series[:, k:] - series[:, :-k]).sum(axis=1) for k in range(1, n))
    return 2 * stats.norm.sf((np.abs(score) - 1) / np.sqrt(n * (n - 1) * (2 * n + 5) / 18))


def with_trend(count: int, steps: int, errors: float) -> np.ndarray:
    """Independent normal series, whose slope is so many of least squares' standard ``errors``."""
    time = np.arange(steps)
    slope = errors / np.sqrt(steps * time.var())
    return np.random.default_rng(0).normal(size=(count, steps)) + slope * time


def power(count: int) -> pd.DataFrame:
    def row(steps: int, errors: float, level: float) -> dict[str, object]:
        series = with_trend(count, steps, errors)
        tests = {
            '`"hac"`': trends_of(series)["p_value"].values,
            '`"robust"`': trends_of(series, cov_type="robust")["p_value"].values,
            "Mann-Kendall": mann_kendall(series),
        }
        rates = {name: f"{np.mean(p_values < level):.0%}" for name, p_values in tests.items()}
        return {"Steps": steps, "Slope, in errors": errors, "Level": level, **rates}

    cases = (3, 0.05), (5, 0.001)
    return pd.DataFrame(row(steps, *case) for steps in (20, 45, 120, 480) for case in cases)
