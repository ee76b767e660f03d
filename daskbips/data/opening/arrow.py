"""Arrow's tables, which Polars' also become, and its datasets, as pandas and Dask ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import dask
import pandas as pd
import pyarrow as pa

from ..columns.kinds import as_categorical

_ROWS_PER_PARTITION = 2**20


def from_arrow_table(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    if table.schema.pandas_metadata:  # it came from pandas, and knows its index and dtypes
        return table.to_pandas()
    frame = table.to_pandas(types_mapper=_lossless)
    for position, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            frame.isetitem(position, as_categorical(frame.iloc[:, position]))
    return frame


def from_arrow_dataset(dataset: Any) -> Any:
    """A Dask DataFrame that reads only the columns that are selected from it."""
    import dask.dataframe as dd

    try:
        fragments = list(dataset.get_fragments())
    except ValueError:  # it has a filter
        fragments = []
    if not fragments or not all(hasattr(fragment, "path") for fragment in fragments):
        raise TypeError("This Arrow dataset cannot be read in parts. Convert it with X.to_table().")
    schema = dataset.schema.remove_metadata()
    parts = [part for fragment in fragments for part in _cut(fragment)]
    meta = schema.empty_table().to_pandas(types_mapper=_lossless)
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(_read, parts, args=[schema], meta=meta, enforce_metadata=False)


def _cut(fragment: Any) -> list[Any]:
    """A Parquet file in runs of row groups, so that a large one need not fit in memory."""
    runs: list[list[int]] = []
    rows = _ROWS_PER_PARTITION
    for group in getattr(fragment, "row_groups", ()):
        if rows >= _ROWS_PER_PARTITION:
            runs, rows = [*runs, []], 0
        runs[-1].append(group.id)
        rows += group.num_rows
    return [(fragment, run) for run in runs] or [(fragment, None)]


def _read(part: Any, schema: pa.Schema, columns: Sequence[str] | None = None) -> pd.DataFrame:
    fragment, groups = part
    fragment = fragment if groups is None else fragment.subset(row_group_ids=groups)
    table = fragment.to_table(schema=schema, columns=None if columns is None else list(columns))
    return table.replace_schema_metadata().to_pandas(types_mapper=_lossless)


def _lossless(kind: pa.DataType) -> pd.ArrowDtype | None:
    """By default, one null turns integers into floats, and booleans into objects."""
    is_plain = pa.types.is_floating(kind) or pa.types.is_timestamp(kind)
    return None if is_plain else pd.ArrowDtype(kind)
