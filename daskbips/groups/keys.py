"""The columns that say which group a row is in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..core.types import Array
from ..data.columns.kinds import as_categorical, is_coded
from ..data.opening.containers import is_dask_table
from ..running.scheduling import compute

Categories = Mapping[str, pd.CategoricalDtype]
"""The dtype of each categorical key."""


def categories_of(table: Any, keys: Sequence[str]) -> Categories:
    """If Dask does not know a key's categories, the table is read now.

    Dask declares unknown categories as text with one-byte codes, so Parquet would refuse labels
    of any other type, or over 128 of them. Its ``as_known`` loses time zones, and its
    ``categorize`` the levels' order.
    """
    dtypes = {key: table[key].dtype for key in keys}
    dtypes = {key: dtype for key, dtype in dtypes.items() if isinstance(dtype, pd.CategoricalDtype)}
    unknown = [key for key in dtypes if is_dask_table(table) and not table[key].cat.known]
    if not unknown:
        return dtypes
    # On fewer columns Dask would join Parquet files, and fail where their categories differ.
    own = partial(_own_categories, keys=unknown)
    found = table.reduction(own, _merged, meta=object, token="daskbips-keys", split_every=16)
    return dtypes | compute(found)


def with_coded_keys(table: pd.DataFrame, categories: Categories) -> pd.DataFrame:
    """Each categorical key in its declared dtype."""
    table = table.copy(deep=False)
    for key, dtype in categories.items():
        table[key] = _coded(table[key].astype("category"), dtype)
    return table


def with_plain_keys(
    table: pd.DataFrame, keys: Sequence[str], categories: Categories
) -> pd.DataFrame:
    """For a shuffle, each of whose parcels would otherwise carry all of the categories."""
    table = with_coded_keys(table, categories)
    for key in categories:
        table[key] = _decoded(table[key])
    return table


def key_hashes(keys: pd.DataFrame) -> Array:
    """Alike for equal labels, though partitions may store numbers in different types."""
    columns = {}
    for name, labels in keys.reset_index(drop=True).items():
        labels = _decoded(pd.Series(as_categorical(labels))) if is_coded(labels) else labels
        if labels.dtype.kind in "biuf":
            labels = _unsigned(pd.Series(labels.to_numpy(float, na_value=np.nan)))
        columns[name] = labels
    return pd.util.hash_pandas_object(pd.DataFrame(columns), index=False).to_numpy()


def group_numbers(keys: pd.DataFrame) -> Array:
    """Of each row, in the order of the labels."""
    # pandas 2.2 would count the nulls of an Arrow dictionary as its last label.
    columns = {
        name: as_categorical(labels) if is_coded(labels) else _unsigned(labels).array
        for name, labels in keys.items()
    }
    groups = pd.DataFrame(columns, copy=False).groupby(list(columns), dropna=False, observed=True)
    return groups.ngroup().to_numpy()


def _coded(labels: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    coded = labels.cat.set_categories(dtype.categories, ordered=dtype.ordered)
    if coded.count() == labels.count():
        return coded
    # Dask declared too few categories, as `from_map` does. Keep the labels, in the declared type
    # if it holds them, since partitions of different types cannot be joined.
    own = labels.cat.categories
    with suppress(TypeError, ValueError):
        if (cast := own.astype(dtype.categories.dtype)).tolist() == own.tolist():
            return labels.cat.rename_categories(cast)
    return labels


def _decoded(labels: pd.Series) -> pd.Series:
    distinct = labels.cat.categories
    # In a nullable type, so that a missing label does not round long integers.
    values = pd.array(distinct.to_numpy()) if distinct.dtype.kind in "biu" else distinct.array
    return pd.Series(values.take(labels.cat.codes.to_numpy(), allow_fill=True), labels.index)


def _unsigned(labels: pd.Series) -> pd.Series:
    """Zero and NaN each come with either sign."""
    return (labels + 0).where(labels == labels) if labels.dtype.kind == "f" else labels


def _own_categories(frame: pd.DataFrame, keys: Sequence[str]) -> Categories:
    return {key: frame[key].astype("category").dtype for key in keys}


def _merged(parts: pd.Series) -> Categories:
    return {key: _union([part[key] for part in parts]) for key in parts.iloc[0]}


def _union(dtypes: Sequence[pd.CategoricalDtype]) -> pd.CategoricalDtype:
    """In the partitions' own order if they agree on one, and otherwise sorted."""
    filled = [dtype for dtype in dtypes if len(dtype.categories)]
    if not filled:  # made anew, as Arrow finds no type in the text that a filter has emptied
        return pd.CategoricalDtype(pd.Index([], dtype=dtypes[0].categories.dtype))
    if all(dtype == filled[0] for dtype in filled):
        return filled[0]
    return pd.CategoricalDtype(reduce(pd.Index.union, [dtype.categories for dtype in filled]))
