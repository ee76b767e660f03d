"""Step 1: recognise the container, without importing the libraries that the user has not."""

import sys
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from .scipy_sparse import from_sparse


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


def as_predictors(X: Any) -> Any:
    """``X`` as a table, an xarray object, or a 2-D array that is whole along its columns."""
    if is_frame(X) or is_dataset(X) or is_data_array(X):
        return X
    if type(X) is dict or (isinstance(X, np.ndarray) and X.dtype.names):
        return pd.DataFrame(X)
    if hasattr(X, "to_pandas") and hasattr(X, "schema"):  # Arrow and Polars tables
        return X.to_pandas()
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


def as_vector(values: Any, name: str) -> Any:
    """A response or weights as a series or a 1-D array."""
    if is_frame(values) and len(values.columns) == 1:
        return values[values.columns[0]]
    if is_data_array(values):
        values = values.data
    if not (is_lazy(values) or isinstance(values, pd.Series | pd.DataFrame)):
        values = np.asarray(_unmasked(values))
    if values.ndim == 2 and not is_frame(values) and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim != 1:
        shape = f"{len(values.columns)} columns" if is_frame(values) else f"shape {values.shape}"
        raise ValueError(f"{name} should be a 1d array with one value for each row; got {shape}.")
    return values


def _unmasked(values: Any) -> Any:
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def is_table(X: Any) -> bool:
    return is_frame(X) or is_dataset(X)
