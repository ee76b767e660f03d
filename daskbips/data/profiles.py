"""Each column's range and a typical value, so that a model can be drawn without its data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.algebra.matrix import Matrix
from ..core.types import Array
from .blocks import Reader
from .columns.canonical import as_kind
from .columns.kinds import NUMERIC, TIMES, Kind, Level, as_level, is_coded, kind_of
from .columns.numbers import spells_booleans
from .piece import Piece

Profiles = dict[str, list[Level]]
"""For each column its low, middle and high value, or if it has no order its commonest.

Times and durations are text.
"""

_ROWS = 512


def some_rows(reader: Reader, may_drop: bool, piece: Piece) -> pd.DataFrame:
    """Of those that the fit uses. A copy, as a view would keep the whole block alive."""
    frame = piece.X[list(reader.design.columns or ())]
    places = tried = _some_places(frame)
    if may_drop:
        places = tried[reader.all_rows(piece[tried]).usable()]
    if 4 * len(places) < len(tried) < len(frame):
        masks = [reader.all_rows(part).usable() for part in reader.split(piece)]
        usable = np.flatnonzero(np.concatenate(masks))
        places = usable[_some_places(frame.take(usable))]
    return frame.take(places).copy()


def merge_rows(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    frame = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    return frame.take(_some_places(frame))


def profiles_of_table(frame: pd.DataFrame) -> Profiles:
    profiles = {str(name): list(map(as_level, _profile(column))) for name, column in frame.items()}
    return {name: values for name, values in profiles.items() if values}


def _profile(column: pd.Series) -> list[Any]:
    kind = Kind("booleans") if spells_booleans(column) else kind_of(column)
    values = as_kind(column, kind).dropna()
    if kind.name == "numbers":
        values = values[np.isfinite(values.to_numpy(float))]
    if kind.name in (*NUMERIC, *TIMES, "durations"):
        return _three(values.sort_values().array)
    counts = Counter(map(as_level, column.dropna() if is_coded(column) else values))
    return [level for level, _ in counts.most_common(1)]


def profiles_of_matrix(names: Sequence[str], X: Matrix) -> Profiles:
    values = np.sort(X[:: X.shape[0] // _ROWS + 1].toarray(), axis=0)
    return dict(zip(names, np.transpose(_three(values)).tolist(), strict=True))


def as_column(values: Sequence[Any], kind: Kind | None) -> pd.Series:
    """Values from a profile, as the table had them."""
    if kind is not None and kind.name in TIMES:
        return pd.Series(pd.to_datetime(values, format="ISO8601", utc=kind.zone is not None))
    return pd.Series(pd.to_timedelta(values) if kind == Kind("durations") else values)


def _three(ascending: Any) -> list[Any]:
    return [ascending[k] for k in (0, len(ascending) // 2, -1)] if len(ascending) else []


def _some_places(frame: pd.DataFrame) -> Array:
    """At random, as a stride could keep to one hour of the day.

    A column that these rows show as constant, such as a rare flag, adds a row in which it differs.
    """
    if len(frame) <= _ROWS:
        return np.arange(len(frame))
    places = np.sort(np.random.default_rng(0).choice(len(frame), _ROWS, replace=False))
    rare = []
    for _, column in frame.select_dtypes("number").items():
        if len(shown := column.iloc[places].dropna().unique()) == 1:
            rare.append((column.notna() & (column != shown[0])).to_numpy(bool, False).argmax())
    return np.array([*places, *rare])
