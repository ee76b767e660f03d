"""The columns that say which group a row is in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import partial, reduce
from numbers import Real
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
    """Alike for equal labels, and for missing ones, in whatever type a partition stores them."""
    columns = {}
    for name, labels in keys.items():
        if is_coded(labels):
            coded = as_categorical(labels)
            codes, distinct = coded.codes, coded.categories
        else:
            codes, distinct = pd.factorize(labels)
        columns[name] = np.append(_label_hashes(distinct), np.uint64(0))[codes]
    return pd.util.hash_pandas_object(pd.DataFrame(columns), index=False).to_numpy()


def _label_hashes(labels: pd.Index) -> Array:
    """Of a number for numbers and times, and of text for the rest. Close labels may share one."""
    if labels.dtype == object and pd.api.types.infer_dtype(labels) != "string":
        numbers = np.array([_as_number(label) for label in labels], float)
    elif labels.dtype.kind in "Mm":
        times: Any = pd.DatetimeIndex if labels.dtype.kind == "M" else pd.TimedeltaIndex
        numbers = times(labels).as_unit("ms").asi8.astype(float)
    else:
        is_numeric = pd.api.types.is_numeric_dtype(labels.dtype)
        numbers = labels.to_numpy(float) if is_numeric else np.full(len(labels), np.nan)
    hashes, is_text = pd.util.hash_array(numbers + 0.0), np.isnan(numbers)
    if is_text.any():
        texts = labels[is_text].astype(str).to_numpy(object)
        hashes[is_text] = pd.util.hash_array(texts, categorize=False)
    return hashes


def _as_number(label: Any) -> Any:
    if isinstance(label, date | np.datetime64):
        return pd.Timestamp(label).as_unit("ms").asm8.astype(np.int64)
    if isinstance(label, timedelta | np.timedelta64):
        return pd.Timedelta(label).as_unit("ms").asm8.astype(np.int64)
    return label if isinstance(label, Real | Decimal | np.bool_) else np.nan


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
