"""One fit for each group of a table's rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.blocks import Reader
from ..data.columns.names import require_columns
from ..data.opening.containers import as_predictors, has_labels, is_dask_table, is_frame
from ..data.opening.inputs import open_columns
from ..data.opening.labels import check_labels, compare_labels
from ..passes.levels import learn_design, learn_lazily
from ..running.driver import driving
from ..running.scheduling import call_here, call_in_turn, check_cluster
from .keys import categories_of
from .options import checked_options
from .shuffling import shuffled_by, unpacked
from .tables import RESULT_COLUMNS, GroupFitter

if TYPE_CHECKING:
    import dask.dataframe as dd

_WEIGHT = "the weights"


def fit_by(table: Any, formula: str, by: Any, **options: Any) -> pd.DataFrame | dd.DataFrame:
    """Fit a rank regression to each group of rows, such as each store's or sensor's.

    All groups share the formula's levels and knots, so their terms compare. Rows with missing
    values are left out. A Dask DataFrame gives a lazy result. If Dask does not know the categories
    of a categorical key, the call reads the table once, to learn the result's type.

    Parameters
    ----------
    table : pandas or Dask DataFrame
    formula : str
    by : str or list of str
        Columns, or names of the index. A missing label makes a group of its own.
    **options
        ``bandwidth``, ``kernel`` and ``cov_type``, as in `RankRegressor`; the ``level`` of the
        intervals; ``sample_weight``, as a column's name, or for a table in memory as a vector.

    Returns
    -------
    DataFrame
        A row for each group and term: the ``by`` columns, ``term``, ``coef``, ``se``, ``z``,
        ``p_value``, ``ci_lower``, ``ci_upper``, the count ``n`` of the group's rows used, and a
        ``status``. That is "ok", or the reason for NaN: "empty", "too short", "collinear" or
        "not converged".
    """
    from ..data.formula.parsing import parse_formula

    checked, weights = checked_options(options, ("robust", "iid"))
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as 'y ~ x'; got {formula!r}.")
    is_labelled, table = has_labels(table), as_predictors(table, for_formula=True)
    if not is_frame(table):
        raise TypeError("fit_by takes a pandas or Dask DataFrame. For xarray, use fit_along.")
    table, keys = _with_keys(_with_weights(table, weights, is_labelled), by)
    weight = weights if isinstance(weights, str | None) else _WEIGHT
    columns, roles = table.columns.tolist(), [*keys, *filter(None, [weight])]
    parsed = parse_formula(formula, columns, [name for name in columns if name not in roles], False)
    if parsed.response is None:
        raise ValueError(f"The formula {formula!r} needs a response, as in 'y ~ x'.")
    require_columns(roles, columns)
    # In the table's order, as Dask's optimiser fails on any other after `categorize`.
    table = table[[name for name in columns if name in {*roles, *parsed.columns}]]
    categories = categories_of(table, keys)
    fitter = GroupFitter(keys, categories, weight, checked, call_here)
    if not is_dask_table(table):
        if not len(table):
            return fitter.blank(table)
        with driving() as driver:
            opened = open_columns(table, parsed, driver.compute, weight)
            blocks = driver.run(learn_design(opened, "number", expands=False))
            return fitter(table, blocks.reader)
    from dask.dataframe.dispatch import make_meta

    check_cluster()
    blank, fit = fitter.blank(make_meta(table)), replace(fitter, run=call_in_turn)
    reader = learn_lazily(table, parsed, weight)
    options = {"meta": blank, "clear_divisions": True, "transform_divisions": False}
    if table.npartitions == 1:
        return table.map_partitions(fit, reader, **options)
    parcels = shuffled_by(table, keys, categories)
    return parcels.map_partitions(partial(_fit_parcels, fit, blank), reader, **options)


def _fit_parcels(
    fit: GroupFitter, blank: pd.DataFrame, parcels: pd.DataFrame, reader: Reader
) -> pd.DataFrame:
    return blank.copy() if (table := unpacked(parcels)) is None else fit(table, reader)


def _with_weights(table: Any, weights: Any, is_labelled: bool) -> Any:
    if isinstance(weights, str | None):
        return table
    if is_dask_table(table) or is_dask_table(weights):
        raise TypeError("With Dask, sample_weight must be the name of a column. Assign it first.")
    if np.shape(weights) != (len(table),):
        raise ValueError(
            f"The lengths differ: the table has {len(table)} rows, and sample_weight the shape "
            f"{np.shape(weights)}. Pass one weight for each row."
        )
    if is_labelled and isinstance(weights, pd.Series):
        check_labels(compare_labels([table.index, None, weights.index]))
    return table.assign(**{_WEIGHT: np.asarray(weights)})


def _with_keys(table: Any, by: Any) -> tuple[Any, list[str]]:
    """The table, with any of its index's levels that are keys among its columns; and the keys."""
    listed = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not listed or not all(isinstance(key, str | int) for key in listed):
        raise TypeError("by must be the name of a column, or a list of names.")
    keys = list(dict.fromkeys(map(str, listed)))
    if taken := set(keys) & set(RESULT_COLUMNS):
        raise ValueError(f"The result has its own column {min(taken)!r}. Rename the table's first.")
    levels = [table.index.name] if is_dask_table(table) else table.index.names
    if wanted := [key for key in keys if key in levels and key not in table.columns]:
        table = table.reset_index() if is_dask_table(table) else table.reset_index(wanted)
    return table, keys
