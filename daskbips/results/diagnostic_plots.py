"""Pictures of how well a fit went. They draw on what the model holds, and read no data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ..core.distributions.distribution import Distribution
from ..core.types import Array
from ..passes.draw import Subsample
from .drawing import GUIDE, axes_for, drawable, fit_of, outlier_axis, padded, plain_log_ticks
from .fit import Fit
from .summary import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_ROWS = 2000


def residuals(model: Any, ax: Axes | None = None) -> Axes:
    """Draw residuals against fitted values: as points, or on many rows as shaded bins.

    With far outliers the vertical axis turns logarithmic away from zero, so that they stay in
    view. If the model's form is right, the running median stays near zero; for least squares, the
    running mean, and for a quantile fit its quantile.
    """
    fit = fit_of(model)
    drawn, fitted, e = _residuals(fit)
    ax, spread = axes_for(ax), _central_spread(fit, e, drawn.weight)
    outlier_axis(ax, e, spread)
    e, rows = drawable(e, spread), drawn.weight * (fit.n_samples / drawn.weight.sum())
    if fit.n_samples <= min(len(drawn), _FEW_ROWS):
        ax.scatter(fitted, e, s=14, alpha=min(1, 15 / np.sqrt(len(e))), linewidths=0)
    else:
        scale = ax.yaxis.get_transform()
        up = scale.inverted().transform(_edges(scale.transform(padded(e, spread))))
        across = _edges(padded(fitted, spread))
        counts = np.histogram2d(fitted, e, bins=(across, up), weights=rows)[0]
        least = max(counts[counts > 0].min(), min(1, counts.max() / 10))  # weights can be tiny
        shown = np.ma.masked_equal(counts.T, 0)
        mesh = ax.pcolormesh(across, up, shown, norm="log", vmin=least, cmap="viridis")
        ax.figure.colorbar(mesh, ax=ax, label="Rows of the data")
    name, centre = ("mean", _mean) if fit.loss == "squares" else ("median", _quantile)
    if fit.quantile not in (None, 0.5):
        name, centre = f"{fit.quantile:g} quantile", partial(_quantile, level=fit.quantile)
    line = _running(centre, fitted, e, rows)
    ax.plot(*line, color="crimson", linewidth=1.5, label=f"Running {name}")
    ax.axhline(0, **GUIDE)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    ax.locator_params("x", nbins=5)
    ax.set_xlabel(f"Fitted {printable(fit.response_name)}", parse_math=False)
    ax.set_ylabel("Residual")
    return ax


def qq(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the residuals' weighted quantiles against a normal law of the same central spread."""
    fit = fit_of(model)
    drawn, _, e = _residuals(fit)
    points = Distribution.of(e, drawn.weight)
    normal = ndtri(np.clip(np.cumsum(points.w) - points.w / 2, 1e-12, 1 - 1e-12))
    shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 400)))
    ax, spread = axes_for(ax), _central_spread(fit, e, drawn.weight)
    outlier_axis(ax, e, spread)
    ax.plot(normal[shown], drawable(points.e[shown], spread), "o", markersize=3)
    middle = 0.0 if fit.quantile is None else points.median()
    ax.plot(normal[shown], middle + spread * normal[shown], **GUIDE)
    ax.set(xlabel="Standard normal quantile", ylabel="Residual quantile")
    return ax


def convergence(model: Any, ax: Axes | None = None) -> Axes:
    """Draw how far each round moved the slopes, in standard errors, beside the tolerance.

    A fit stops when the error left after a step is under that, which the step itself need not be.
    """
    fit, ax = fit_of(model), axes_for(ax)
    steps = fit.step_sizes
    rounds = np.arange(1, len(steps) + 1)
    ax.set(xlabel="Round", ylabel="Largest step, in standard errors", xticks=rounds)
    if steps:
        ax.semilogy(rounds, np.maximum(steps, 1e-16), "o-", label="Step taken")
        if getattr(model, "tol", None):
            ax.axhline(model.tol, label=f"Tolerance for the error left, {model.tol:g}", **GUIDE)
            left = "under" if fit.converged else "over"
            ax.set_title(f"The error left after the last step is {left} the tolerance")
        ax.margins(0.15)
        ax.legend()
        plain_log_ticks(ax.yaxis)
    else:
        note = "Fitted in memory, without rounds"
        ax.text(0.5, 0.5, note, ha="center", va="center", transform=ax.transAxes)
        ax.set_yticks([])
    return ax


def path(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the held-out loss at each alpha of ``alpha="cv"``, with the count of slopes on top.

    The band is one standard error of each loss's difference from the best, over the folds.
    """
    found = fit_of(model).path
    if found is None:
        raise ValueError('Only a SparseRankRegressor with alpha="cv" has a path. Fit one.')
    ax, alphas, losses = axes_for(ax), found.alphas, found.losses
    ax.plot(alphas, losses, "o-", markersize=3, label="Mean over the folds")
    ax.fill_between(alphas, losses - found.errors, losses + found.errors, alpha=0.25, linewidth=0)
    ax.axvline(alphas[found.best], label=f"Chosen: {alphas[found.best]:.3g}", **GUIDE)
    ax.set(xscale="log", xlabel="alpha", ylabel="Rank loss on held-out rows")
    plain_log_ticks(ax.xaxis)
    top, every = ax.secondary_xaxis("top"), len(alphas) // 9 + 1
    top.set_ticks(alphas[::every], [f"{count:.0f}" for count in found.slopes[::every]])
    top.minorticks_off()
    top.set_xlabel("Slopes kept")
    ax.legend()
    return ax


def subsample(model: Any, ax: Axes | None = None) -> Axes:
    """Draw each row's chance of being in the subsample: high for the few rows that say most."""
    fit = fit_of(model)
    drawn, ax = _residuals(fit)[0], axes_for(ax)
    chance = np.sort(drawn.probability)
    share = np.cumsum(1 / chance) / np.sum(1 / chance)
    ax.plot(100 * np.append(0, share), 100 * np.append(chance[0], chance), label="In this fit")
    ax.axhline(100 * len(drawn) / fit.n_samples, label="If all rows were alike", **GUIDE)
    if len(drawn) >= fit.n_samples:
        title = f"All {fit.n_samples:,} rows were held in memory"
    else:
        use = "guide a fit to" if fit.uses_every_row else "stand in for"
        use = "were kept from a fit to" if fit.loss == "squares" else use
        title = f"{len(drawn):,} drawn rows {use} all {fit.n_samples:,}"
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis)
    ax.set(
        title=title,
        xlabel="Rows, from the most ordinary to the most informative (%)",
        ylabel="Chance of being drawn (%)",
    )
    ax.legend()
    return ax


def _residuals(fit: Fit) -> tuple[Subsample, Array, Array]:
    if fit.subsample is None:
        raise ValueError(
            "This plot needs the subsample, and a saved model holds no rows. Draw it from the "
            "model that was fitted, or keep that model with pickle."
        )
    fitted = fit.fitted_subsample()
    return fit.subsample, fitted, fit.subsample.y - fitted


def _central_spread(fit: Fit, e: Array, w: Array) -> float:
    """Outliers inflate the scale of least squares, and would hide behind it."""
    if fit.loss != "squares":
        return fit.scale
    return Distribution.of(e, w).interquartile_range() / 1.349 or fit.scale


def _edges(ends: Array) -> Array:
    return np.linspace(ends[0], ends[1], 61)


def _mean(values: Array, w: Array) -> float:
    return float(np.average(values, weights=w))


def _quantile(values: Array, w: Array, level: float = 0.5) -> float:
    return float(Distribution.of(values, w).quantile(level))


def _running(
    centre: Callable[[Array, Array], float], fitted: Array, e: Array, w: Array
) -> tuple[list[float], list[float]]:
    """Groups shrink towards both ends, where a wrong form shows first."""
    count = int(np.clip(np.sqrt(len(e)) / 2, 3, 25))
    shares = (1 - np.cos(np.linspace(0, np.pi, count + 1)[1:-1])) / 2
    groups = [g for g in np.split(np.argsort(fitted), (shares * len(e)).astype(int)) if len(g)]
    across = [(_mean if centre is _mean else _quantile)(fitted[g], w[g]) for g in groups]
    return across, [centre(e[g], w[g]) for g in groups]
