"""What the plots share: their axes and scales."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.types import Array
from .fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.9, "linestyle": "--", "zorder": 1}


def fit_of(model: Any) -> Fit:
    if not hasattr(model, "_result"):
        raise TypeError(
            "Plots need a fitted RankRegressor, or another of the regressors at the top of "
            f"daskbips; got {type(model).__name__}."
        )
    fit: Fit = model._result()
    return fit


def axes_for(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is not None:
        if not hasattr(ax, "yaxis"):
            raise TypeError(
                f"ax must be a matplotlib Axes; got {type(ax).__name__}. Plots take no data, and "
                "terms are passed by keyword."
            )
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def outlier_axis(ax: Axes, e: Array, scale: float) -> None:
    if np.abs(e).max() <= 40 * scale:
        return
    from matplotlib import ticker

    width = 10 ** np.round(np.log10(3 * scale))
    ax.set_yscale("asinh", linear_width=width)
    # The scale's own ticks crowd together inside its linear part.
    decades = np.log10(np.abs(drawable(e, scale)).max() / width)
    ticks = width * 10 ** np.arange(0, decades + 1, np.ceil(decades / 5))
    ax.yaxis.set_major_locator(ticker.FixedLocator([*-ticks, 0, *ticks]))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def plain_log_ticks(axis: Axis) -> None:
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    logarithmic = ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,))
    axis.set_major_locator(ticker.MaxNLocator(6) if high < 8 * low else logarithmic)
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def drawable(e: Array, scale: float) -> Array:
    return np.clip(e, -1e12 * scale, 1e12 * scale)


def padded(values: Array, scale: float) -> Array:
    low, high = values.min(), values.max()
    margin = 1e-3 * scale + 1e-9 * max(abs(low), abs(high))
    return np.array([low - margin, high + margin])
