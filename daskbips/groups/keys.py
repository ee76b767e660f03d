"""The columns that say which group a row is in."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import pandas as pd

from ..data.containers import is_dask_table
from ..passes.scheduling import compute

Categories = Mapping[str, pd.CategoricalDtype]
"""The dtype of each categorical key."""


def categories_of(table: Any, keys: Sequence[str]) -> Categories:
    """Keys whose categories Dask does not know are read now.

    Dask declares unknown categories as text with one-byte codes, so Parquet would refuse labels
    of any other type, or over 128 of them. Its ``as_known`` loses time zones, and its
    ``categorize`` the levels' order.
    """
    dtypes = {key: table[key].dtype for key in keys}
    dtypes = {key: dtype for key, dtype in dtypes.items() if isinstance(dtype, pd.CategoricalDtype)}
    unknown = [key for key in dtypes if is_dask_table(table) and not table[key].cat.known]
    if not unknown:
        return dtypes
    found = table[unknown].reduction(
        _own_categories, aggregate=_merged, meta=object, token="daskbips-keys", split_every=16
    )
    return dtypes | compute(found)


def with_uniform_keys(
    table: pd.DataFrame, keys: Sequence[str], categories: Categories
) -> pd.DataFrame:
    """Equal labels stored alike, in this partition as in every other: a shuffle hashes bytes."""
    table = table.copy(deep=False)
    for key in keys:
        labels = table[key]
        if key in categories:
            table[key] = _recoded(labels.astype("category"), categories[key])
        elif labels.dtype.kind == "f":  # zero and NaN each come with either sign
            table[key] = (labels + 0).where(labels == labels)
    return table


def _recoded(labels: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    """Left as they are if one would be lost: nothing checks what a Dask table declares."""
    recoded = labels.cat.set_categories(dtype.categories, ordered=dtype.ordered)
    return recoded if recoded.count() == labels.count() else labels


def _own_categories(frame: pd.DataFrame) -> Categories:
    return {key: labels.astype("category").dtype for key, labels in frame.items()}


def _merged(parts: pd.Series) -> Categories:
    return {key: _union(part[key] for part in parts) for key in parts.iloc[0]}


def _union(dtypes: Iterable[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """In the partitions' own order if they agree on one, and otherwise sorted."""
    listed = list(dtypes)
    filled = [dtype for dtype in listed if len(dtype.categories)] or listed[:1]
    if all(dtype == filled[0] for dtype in filled):
        return filled[0]
    return pd.CategoricalDtype(reduce(pd.Index.union, [dtype.categories for dtype in filled]))
