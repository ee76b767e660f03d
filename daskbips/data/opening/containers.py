"""Step 1: recognise the container, without importing the libraries that the user has not."""

import os
import sys
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from .foreign import (
    ForeignTable,
    from_arrow_dataset,
    from_arrow_table,
    from_columns,
    from_polars,
    unlabelled,
)
from .scipy_sparse import from_sparse

# Lazy tables that cannot be read in parts, and the call that makes one that can be read.
_CONVERSIONS = {
    "Scanner": "X.to_table()",
    "RecordBatchReader": "X.read_all()",
    "ParquetFile": "X.read()",
    "ParquetDataset": "X.read()",
    "DuckDBPyRelation": "X.df()",
    "TextFileReader": "pd.concat(X), or for data beyond memory read the file with dd.read_csv",
}
SEVERAL_RESPONSES = "For several responses, give fit_many a model for each: they share the reads."


def _is(value: Any, module: str, *names: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n) for n in names))


def is_dask_table(value: Any) -> bool:
    """A Dask DataFrame or Series."""
    return _is(value, "dask.dataframe", "DataFrame", "Series")


def is_frame(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) or _is(value, "dask.dataframe", "DataFrame")


def is_data_array(value: Any) -> bool:
    return _is(value, "xarray", "DataArray")


def is_dataset(value: Any) -> bool:
    return _is(value, "xarray", "Dataset")


def is_lazy(value: Any) -> bool:
    return isinstance(value, da.Array) or is_dask_table(value)


def is_pandas(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series)


def has_labels(X: Any) -> bool:
    """Whether its rows have labels of their own. Other tables only get them on conversion."""
    return is_table(X) or is_data_array(X) or (type(X) is dict and any(map(is_pandas, X.values())))


def as_predictors(X: Any, for_formula: bool = False) -> Any:
    """``X`` as a table, an xarray object, or a 2-D array that is whole along its columns."""
    X = _as_table(X)
    if for_formula and isinstance(X, ForeignTable):
        own, read = {str(name): name for name in X.columns}, X.read
        return replace(
            X,
            columns=[str(name) for name in X.columns],
            read=lambda names: as_predictors(read([own.get(n, n) for n in names]), True),
        )
    if for_formula and is_frame(X) and not all(isinstance(name, str) for name in X.columns):
        X = X.copy(deep=False)
        X.columns = [str(name) for name in X.columns]
    if is_table(X) or is_data_array(X):
        return X
    if sparse.issparse(X) and X.ndim == 2:
        return from_sparse(X)
    if not is_lazy(X) and not sparse.issparse(X):
        return check_array(
            _unmasked(X), dtype=None, ensure_all_finite=False, ensure_min_samples=0, input_name="X"
        )
    if X.ndim != 2:
        raise ValueError(
            f"Expected 2D array or table for X, got {X.ndim} dimension(s). Reshape your data: "
            "for one predictor use X[:, None] or X.to_frame()."
        )
    if np.isnan(X.shape[1]) or X.shape[1] == 0:
        raise ValueError(
            f"X has {X.shape[1]} columns. Give it at least one, or call X.compute_chunk_sizes() "
            "if their number is unknown."
        )
    return X.rechunk({1: -1}) if X.numblocks[1] > 1 else X


def _as_table(X: Any) -> Any:
    """Other libraries' tables as a `ForeignTable`. Anything else is left as it is."""
    if is_table(X) or is_data_array(X):
        return X
    if (call := _CONVERSIONS.get(type(X).__name__)) is not None:
        raise TypeError(f"A {type(X).__name__} cannot be read in parts. Convert it with {call}.")
    if "GroupBy" in type(X).__name__:
        raise TypeError("Pass the table itself, not its groupby. fit_by takes the groups as by.")
    if isinstance(X, str | os.PathLike):
        raise TypeError(
            f"X is a path, {os.fspath(X)!r}. Open it with dd.read_parquet or dd.read_csv."
        )
    if type(X) is dict:
        return from_columns(X)
    if isinstance(X, np.ndarray) and X.dtype.names:
        return from_columns({name: X[name] for name in X.dtype.names})
    if _is(X, "pyarrow.dataset", "Dataset"):
        return from_arrow_dataset(X)
    if _is(X, "polars", "DataFrame", "LazyFrame"):
        return from_polars(X)
    if _is(X, "pyarrow", "Table", "RecordBatch"):
        return from_arrow_table(X)
    return X.to_pandas() if hasattr(X, "to_pandas") and hasattr(X, "schema") else X


def _columns_of(values: Any) -> list[Any] | None:
    """If it is a table. Rows that had no labels get none."""
    if _is(values, "polars", "LazyFrame") or (not is_frame(values) and hasattr(values, "schema")):
        values = _as_table(values)
    if isinstance(values, ForeignTable):
        frame = values.read(values.columns)
        columns = [frame[name] for name in frame.columns]
        return columns if is_lazy(frame) else list(map(unlabelled, columns))
    return [values[name] for name in values.columns] if is_frame(values) else None


def as_vector(values: Any, name: str) -> Any:
    """A response, weights or labels as a series, or as a 1-D array if its rows have no labels."""
    if not isinstance(values, pd.Series) and (columns := _columns_of(values)) is not None:
        if len(columns) != 1:
            raise _not_a_vector(name, f"{len(columns)} columns")
        return columns[0]
    if _is(values, "dask.dataframe", "Index"):
        return values.to_series()
    if is_data_array(values):
        is_labelled = (
            values.ndim == 1 and values.chunks is None and values.dims[0] in values.indexes
        )
        values = values.to_series() if is_labelled else values.data
    if isinstance(values, pd.Series) or is_dask_table(values):
        return values
    is_typed = _is(values, "polars", "Series") or _is(values, "pyarrow", "Array", "ChunkedArray")
    if is_typed or isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return unlabelled(values)
    if not (is_lazy(values) or np.ma.isMaskedArray(values)):
        values = np.asarray(_unmasked(values))
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise _not_a_vector(name, f"shape {values.shape}")
    return unlabelled(values) if np.ma.isMaskedArray(values) else values


def _not_a_vector(name: str, got: str) -> ValueError:
    remedy = f" {SEVERAL_RESPONSES}" * (name == "y")
    return ValueError(
        f"{name} should be a 1d array with one value for each row; got {got}.{remedy}"
    )


def _unmasked(values: Any) -> Any:
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack(values)
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def is_table(X: Any) -> bool:
    return is_frame(X) or is_dataset(X) or isinstance(X, ForeignTable)


def names_of_clusters(clusters: Any) -> tuple[str, ...]:
    """Their columns, if every way was given by one's name."""
    ways = clusters if isinstance(clusters, list | tuple) and len(clusters) < 3 else [clusters]
    return tuple(ways) if all(isinstance(way, str) for way in ways) else ()


def ways_of_clustering(clusters: Any) -> list[Any]:
    """None, one or two of: a column's name, a vector of labels."""
    if clusters is None or isinstance(clusters, str) or is_data_array(clusters):
        return [clusters]
    ways = [clusters]
    if isinstance(clusters, pd.MultiIndex):
        ways = [clusters.get_level_values(level) for level in range(clusters.nlevels)]
    elif not isinstance(clusters, pd.Series) and (columns := _columns_of(clusters)) is not None:
        ways = columns
    elif isinstance(clusters, list | tuple):
        # A short list names the ways, and a longer one holds labels.
        if len(clusters) > 3:
            return [pd.Series(clusters, dtype=object).to_numpy()]
        ways = list(clusters)
    elif getattr(clusters, "ndim", 1) == 2:
        ways = [clusters[:, j] for j in range(min(clusters.shape[1], 3))]
    if not 1 <= len(ways) <= 2 or not all(hasattr(way, "__len__") for way in ways):
        raise ValueError(
            "clusters must be a column's name, a vector with a label for each row, or a list of "
            "two of those."
        )
    return ways
