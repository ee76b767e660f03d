"""Made-up rows in which one column varies and the others are typical."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..data.arms import column_named, kinds_of, levels_of
from ..data.design import ColumnDesign
from ..data.profiles import as_column
from .fit import Fit

_POINTS = 200


def varying(fit: Fit, column: Any) -> tuple[Any, pd.Series, bool]:
    """The rows, as ``predict`` takes them; the column's values; and whether those are levels."""
    design, name = fit.reader.design, column_named(fit.reader.design, column)
    names = list(design.names if isinstance(design, ColumnDesign) else design.columns or ())
    if fit.is_wide:
        raise ValueError(
            "A fit to so many columns does not keep their ranges. Each has a straight line: see "
            "plots.coefficients."
        )
    if fit.profiles is None:
        raise ValueError(
            "This model was saved in format version 1 or 2, which lack the columns' ranges. Refit "
            'it, or draw predict_interval(rows, kind="confidence") on rows of your own.'
        )
    kinds, levels = kinds_of(design), levels_of(design)
    typical = {}
    for each in names:
        profile = levels[each][:1] if each in levels else fit.profiles.get(each, [np.nan])
        typical[each] = as_column([profile[len(profile) // 2]], kinds.get(each))
    if name in levels:
        values = as_column(levels[name], kinds[name])
    else:
        values = _grid(as_column(fit.profiles.get(name, []), kinds.get(name)), name)
    rows = (
        pd.DataFrame(typical).loc[[0] * len(values)].reset_index(drop=True).assign(**{name: values})
    )
    is_levels = name in levels or values.dtype == bool
    return rows.to_numpy() if isinstance(design, ColumnDesign) else rows, values, is_levels


def _grid(profile: pd.Series, name: str) -> pd.Series:
    if profile.dtype == bool:
        return pd.Series([False, True])
    if profile.nunique() < 2:
        raise ValueError(
            f"The model has kept neither a range nor levels of {name!r} to draw along. Draw "
            'predict_interval(rows, kind="confidence") on rows of your own.'
        )
    low, high = profile.iloc[0], profile.iloc[-1]
    points = pd.Series([low + (high - low) * part for part in np.linspace(0, 1, _POINTS)])
    if profile.dtype.kind == "i":
        return pd.Series(points.round().astype(int).unique())
    return points
