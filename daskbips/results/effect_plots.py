"""Pictures of what a model says. They need no rows, so a loaded model has them too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.row_maps import LinearMap
from .curves import varying
from .drawing import GUIDE, axes_for, fit_of
from .effects import refuse_absorbed
from .events import events_of
from .fit import Fit
from .hypotheses import positions, suggestion
from .intervals import intervals
from .summary import printable
from .tables import coef_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_ROWS, _MANY_LEVELS = 40, 12


def coefficients(
    model: Any, ax: Axes | None = None, *, terms: str | Sequence[str] | None = None
) -> Axes:
    """Draw each slope with its 95% interval; for a penalised fit, the slopes that it kept.

    ``terms`` chooses terms or coefficients by name. Without it, a spline's weights are left out,
    as only `effect` can show what they mean, and in a large model a factor of many levels gets
    one row with a mark for each. Choose that factor to see its levels, in order of size.
    """
    fit = fit_of(model)
    table = coef_table(fit, 0.95).assign(term=["Intercept", *fit.reader.design.terms])
    splines = np.append(False, fit.reader.design.splines)
    hidden = terms is None and not splines[1:].all() and splines.any()
    if terms is not None:
        table = table.iloc[_chosen(fit, terms)]
    else:
        table = table[~splines][1:] if hidden else table[1:]
    table = table if fit.covariance is not None else table[table["coef"] != 0]
    counts = table["term"].value_counts(sort=False)
    long = counts.index[(counts > _MANY_LEVELS) & (len(table) > _MANY_ROWS)]
    strips = {term: table["coef"][table["term"] == term] for term in long if terms is None}
    table = table[~table["term"].isin(list(strips))]
    order = np.where(table["term"].isin(long), table["coef"], 0)
    table = table.iloc[np.lexsort([order, pd.factorize(table["term"])[0]])]
    labels = [*table.index, *(f"{term} ({len(own)} coefficients)" for term, own in strips.items())]
    ax = _rows(ax, labels)
    errors = table["ci_upper"] - table["coef"] if "se" in table else None
    ax.errorbar(table["coef"], range(len(table)), xerr=errors, fmt="o", markersize=4, capsize=2)
    for place, own in enumerate(strips.values(), len(table)):
        ax.plot(own, [place] * len(own), "|", color="C0", alpha=0.5, markersize=9)
    ax.axvline(0, **GUIDE)
    suffix = "" if errors is None else ", with 95% interval"
    ax.set_xlabel(f"Effect on {printable(fit.response_name)}{suffix}", parse_math=False)
    if hidden:
        ax.set_title("Splines are left out: see plots.effect", fontsize="small", loc="right")
    return ax


def effect(model: Any, column: Any, ax: Axes | None = None) -> Axes:
    """Draw the fitted value as one column varies, with its 95% confidence band.

    The other numeric columns are at their medians, and the other factors at their first levels.
    A factor gets a point for each level.
    """
    fit = fit_of(model)
    refuse_absorbed(fit, "fitted value for a typical row; see plots.coefficients")
    rows, values, is_levels = varying(fit, column)
    fitted = LinearMap(fit.reader.design, fit.coef, fit.intercept, "", "nan").values(rows)
    band = (
        None if fit.covariance is None else intervals(fit, 0.95, "confidence", "nan").values(rows)
    )
    label = f"Fitted {printable(fit.response_name)}{'' if band is None else ', with 95% interval'}"
    if is_levels:
        order = np.argsort(fitted) if len(values) > _MANY_ROWS else np.arange(len(values))
        ax = _rows(ax, [str(value) for value in values[order]])
        errors = None if band is None else (band[:, 1] - fitted)[order]
        ax.errorbar(fitted[order], range(len(order)), xerr=errors, fmt="o", markersize=4, capsize=2)
        across, up = label, printable(str(column))
    else:
        ax, across, up = axes_for(ax), printable(str(column)), label
        if values.dtype.kind == "m":
            values, across = values / pd.Timedelta(days=1), f"{across}, in days"
        ax.plot(values, fitted)
        if values.dtype.kind == "M":
            from matplotlib.dates import ConciseDateFormatter

            ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        if band is not None:
            ax.fill_between(values, band[:, 0], band[:, 1], alpha=0.25, linewidth=0)
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(up, parse_math=False)
    return ax


def event_study(model: Any, factor: str, ax: Axes | None = None) -> Axes:
    """Draw the coefficients of an ``i()`` term over time, with their 95% intervals.

    ``factor`` is the term's first argument, such as ``"period"``, or the whole term. A reference
    period is a hollow point at zero.
    """
    fit = fit_of(model)
    events, table, ax = events_of(fit, factor), coef_table(fit, 0.95), axes_for(ax)
    is_numbers = not any(isinstance(period, str | bool) for period in events.periods)
    times = np.array(events.periods) if is_numbers else np.arange(len(events.periods))
    is_fitted = events.places > 0
    own, fitted, references = (
        table.iloc[events.places[is_fitted]],
        times[is_fitted],
        times[~is_fitted],
    )
    errors = own["ci_upper"] - own["coef"] if "se" in own else None
    ax.errorbar(fitted, own["coef"], yerr=errors, fmt="o", markersize=4, capsize=2)
    # A code for the never treated, such as -1000, would squeeze the other periods together.
    step = np.median(np.diff(times)) if len(times) > 1 else 1
    references = references[np.abs(references[:, None] - fitted).min(axis=1) <= 3 * step]
    ax.plot(references, 0 * references, "o", color="C0", markerfacecolor="white", label="Reference")
    ax.axhline(0, **GUIDE)
    if is_numbers:
        ax.locator_params("x", integer=bool((times % 1 == 0).all()))
    else:
        labels = [printable(str(period).removesuffix(" 00:00:00")) for period in events.periods]
        every = len(labels) // _MANY_LEVELS + 1
        ax.set_xticks(times[::every], labels[::every], parse_math=False, rotation=30, ha="right")
    if len(references):
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    suffix = "" if errors is None else ", with 95% interval"
    ax.set_xlabel(printable(events.label), parse_math=False)
    ax.set_ylabel(f"Effect on {printable(fit.response_name)}{suffix}", parse_math=False)
    return ax


def quantiles(fits: Mapping[Any, Any], term: str, ax: Axes | None = None) -> Axes:
    """Draw a coefficient across the quantiles of `fit_quantiles`, with its 95% band.

    The band holds at each quantile alone. A term of several coefficients gets a line for each.
    """
    each = [fit_of(model) for model in fits.values()] if isinstance(fits, Mapping) else []
    taus = {fit.quantile for fit in each}
    if (
        not each
        or None in taus
        or len(taus) < len(each)
        or len({f.response_name for f in each}) > 1
    ):
        raise TypeError(
            "plots.quantiles needs one QuantileRegressor for each of several quantiles of one "
            "response, as fit_quantiles returns."
        )
    each.sort(key=lambda fit: fit.quantile or 0.0)
    tables = [coef_table(fit, 0.95).iloc[_chosen(fit, term)] for fit in each]
    table, ax = pd.concat(tables, keys=[fit.quantile for fit in each]), axes_for(ax)
    names = list(dict.fromkeys(table.index.get_level_values(1)))
    lines = []
    for name in names:
        own = table.xs(name, level=1)
        lines += ax.plot(own.index, own["coef"], "o-", markersize=4)
        color = lines[-1].get_color()
        ax.fill_between(
            own.index, own["ci_lower"], own["ci_upper"], color=color, alpha=0.25, linewidth=0
        )
    if len(names) > 1:
        for text in ax.legend(lines, list(map(printable, names)), frameon=False).get_texts():
            text.set_parse_math(False)
    ax.axhline(0, **GUIDE)
    ax.set_xlabel(f"Quantile of {printable(each[0].response_name)}", parse_math=False)
    ax.set_ylabel(f"Coefficient of {printable(term)}, with 95% band", parse_math=False)
    return ax


def _chosen(fit: Fit, terms: str | Sequence[str]) -> list[int]:
    chosen = []
    for term in [terms] if isinstance(terms, str) else terms:
        if not (found := positions(fit, term)):
            raise ValueError(f"The model has no term {term!r}. {suggestion(fit, term)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _rows(ax: Axes | None, labels: Sequence[str]) -> Axes:
    """With a labelled row for each, from the top down."""
    is_crowded = len(labels) > _MANY_ROWS
    ax = axes_for(ax, float(np.clip(1.2 + len(labels) * (0.12 if is_crowded else 0.25), 2.5, 40)))
    ax.set_yticks(range(len(labels)), list(map(printable, labels)), parse_math=False)
    if is_crowded:
        ax.tick_params("y", labelsize=7)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.locator_params("x", nbins=5)
    return ax
