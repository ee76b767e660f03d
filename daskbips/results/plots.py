"""Pictures of a fitted model. They draw on what the model holds, and read no data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ..core.ranks.residuals import Distribution
from ..core.types import Array
from .fit import Fit, Subsample
from .summary import printable
from .tables import coef_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.9, "linestyle": "--", "zorder": 1}


def coefficients(model: Any, ax: Axes | None = None) -> Axes:
    """Draw each slope with its 95% interval; for a penalised fit, the slopes that it kept."""
    fit = _fit_of(model)
    table = coef_table(fit, 0.95).iloc[1:]
    errors = None
    if fit.covariance is None:
        table = table[table["coef"] != 0]
    else:
        errors = table["ci_upper"] - table["coef"]
    ax = _axes(ax, height=min(max(1.2 + 0.25 * len(table), 2.5), 40))
    places = np.arange(len(table))
    ax.errorbar(table["coef"], places, xerr=errors, fmt="o", markersize=4, capsize=2)
    ax.axvline(0, **_GUIDE)
    ax.locator_params("x", nbins=5)
    ax.set_yticks(places, [printable(name) for name in table.index], parse_math=False)
    ax.set_ylim(max(len(table), 1) - 0.5, -0.5)
    suffix = "" if errors is None else ", with 95% interval"
    ax.set_xlabel(f"Effect on {printable(fit.response_name)}{suffix}", parse_math=False)
    return ax


def residuals(model: Any, ax: Axes | None = None) -> Axes:
    """Draw residuals against fitted values, shaded by how many rows of the data each bin holds.

    With far outliers the vertical axis turns logarithmic away from zero, so that they stay in
    view. The line is the running median.
    """
    fit = _fit_of(model)
    drawn, fitted, e = _residuals(fit)
    ax = _axes(ax)
    _outlier_axis(ax, e, fit.scale)
    scale, e = ax.yaxis.get_transform(), _drawable(e, fit.scale)
    bottom, top = scale.transform(_padded(e, fit.scale))
    left, right = _padded(fitted, fit.scale)
    edges = np.linspace(left, right, 61), scale.inverted().transform(np.linspace(bottom, top, 61))
    rows = drawn.weight * (fit.n_samples / drawn.weight.sum())
    counts = np.histogram2d(fitted, e, bins=edges, weights=rows)[0]
    mesh = ax.pcolormesh(*edges, np.ma.masked_equal(counts.T, 0), norm="log", cmap="viridis")
    ax.figure.colorbar(mesh, ax=ax, label="Rows of the data")
    ax.plot(*_running_median(fitted, e, rows), color="crimson", linewidth=1.5)
    ax.axhline(0, **_GUIDE)
    ax.locator_params("x", nbins=5)
    ax.set_xlabel(f"Fitted {printable(fit.response_name)}", parse_math=False)
    ax.set_ylabel("Residual")
    return ax


def qq(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the residuals' weighted quantiles against a normal law of the same central spread."""
    fit = _fit_of(model)
    drawn, _, e = _residuals(fit)
    points = Distribution.of(e, drawn.weight)
    normal = ndtri(np.clip(np.cumsum(points.w) - points.w / 2, 1e-12, 1 - 1e-12))
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 400)))
    ax = _axes(ax)
    _outlier_axis(ax, e, fit.scale)
    ax.plot(normal[shown], _drawable(points.e[shown], fit.scale), "o", markersize=3)
    ax.plot(normal[shown], fit.scale * normal[shown], **_GUIDE)
    ax.set(xlabel="Standard normal quantile", ylabel="Residual quantile")
    return ax


def convergence(model: Any, ax: Axes | None = None) -> Axes:
    """Draw how far each round moved the slopes, in standard errors."""
    steps = _fit_of(model).step_sizes
    ax = _axes(ax)
    rounds = np.arange(1, len(steps) + 1)
    ax.set(xlabel="Round", ylabel="Largest step, in standard errors", xticks=rounds)
    if steps:
        ax.semilogy(rounds, np.maximum(steps, 1e-16), "o-")
        _plain_log_ticks(ax.yaxis)
    else:
        note = "Fitted in memory, without rounds"
        ax.text(0.5, 0.5, note, ha="center", va="center", transform=ax.transAxes)
        ax.set_yticks([])
    return ax


def subsample(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the sampling probabilities of the drawn rows, and of the data that they stand for."""
    drawn = _residuals(_fit_of(model))[0]
    ax = _axes(ax)
    probability = drawn.probability
    edges = np.geomspace(probability.min() / 1.1, probability.max() * 1.1, 41).tolist()
    for label, w in (("All rows", 1 / probability), ("Drawn rows", np.ones(len(drawn)))):
        ax.hist(probability, edges, weights=w / w.sum(), alpha=0.55, label=label)
    ax.set(xscale="log", xlabel="Probability of being drawn", ylabel="Share of rows")
    _plain_log_ticks(ax.xaxis)
    ax.legend()
    return ax


def _fit_of(model: Any) -> Fit:
    if not hasattr(model, "_result"):
        raise TypeError(
            "Plots need a fitted RankRegressor, BIPSRegressor or SparseRankRegressor; got "
            f"{type(model).__name__}."
        )
    fit: Fit = model._result()
    return fit


def _residuals(fit: Fit) -> tuple[Subsample, Array, Array]:
    if fit.subsample is None:
        raise ValueError(
            "This plot needs the subsample, and a saved model holds no rows. Draw it from the "
            "model that was fitted, or keep that model with pickle."
        )
    fitted = fit.fitted_subsample()
    return fit.subsample, fitted, fit.subsample.y - fitted


def _axes(ax: Axes | None, height: float = 4.2) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def _outlier_axis(ax: Axes, e: Array, scale: float) -> None:
    if np.abs(e).max() <= 40 * scale:
        return
    from matplotlib import ticker

    width = 10 ** np.round(np.log10(3 * scale))
    ax.set_yscale("asinh", linear_width=width)
    # The scale's own ticks crowd together inside its linear part.
    decades = np.log10(np.abs(_drawable(e, scale)).max() / width)
    ticks = width * 10 ** np.arange(0, decades + 1, np.ceil(decades / 5))
    ax.yaxis.set_major_locator(ticker.FixedLocator([*-ticks, 0, *ticks]))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def _plain_log_ticks(axis: Axis) -> None:
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _drawable(e: Array, scale: float) -> Array:
    return np.clip(e, -1e12 * scale, 1e12 * scale)


def _padded(values: Array, scale: float) -> Array:
    low, high = values.min(), values.max()
    margin = 1e-3 * scale + 1e-9 * max(abs(low), abs(high))
    return np.array([low - margin, high + margin])


def _running_median(fitted: Array, e: Array, w: Array) -> tuple[list[float], list[float]]:
    groups = np.array_split(np.argsort(fitted), min(max(len(e) // 400, 2), 25))
    across, up = ([Distribution.of(v[g], w[g]).median() for g in groups] for v in (fitted, e))
    return across, up
