"""One clean table, and the many ways in which its columns can be stored."""

from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

SIZES = pd.CategoricalDtype(["small", "medium", "large"], ordered=True)


def clean_table(n=160, seed=0):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2021-03-01")
    return pd.DataFrame(
        {
            "x": rng.integers(1, 60, n) / 10,
            "k": rng.integers(1, 120, n),
            "big": 1_700_000_000_000_000_000 + rng.integers(0, 10**9, n),
            "flag": rng.random(n) < 0.4,
            "city": rng.choice(["Oslo", "Malmö", "Åbo", "Riga"], n),
            "size": pd.Categorical(rng.choice(SIZES.categories, n), dtype=SIZES),
            "when": start + pd.to_timedelta(rng.integers(0, 4000, n), "h"),
            "wait": pd.to_timedelta(rng.choice([1, 2, 10, 30], n), "D"),
            "y": rng.normal(size=n),
        }
    )


def arrow(kind):
    return lambda column: pd.Series(pa.array(column).cast(kind), dtype=pd.ArrowDtype(kind))


def dictionary(column):
    coded = pa.array(column.astype(object)).dictionary_encode()
    return pd.Series(coded, dtype=pd.ArrowDtype(coded.type))


def decimals(column):
    return column.map(lambda value: Decimal(str(value)))


STORAGES = {
    "x": [
        *("float64", "float32", "float16", "Float32", "float32[pyarrow]", "object", decimals),
        lambda column: arrow(pa.decimal128(9, 3))(decimals(column)),
    ],
    "k": ["int64", "int8", "uint8", "uint64", "Int16", "int32[pyarrow]", "object", decimals],
    "big": ["int64", "uint64", "Int64", "int64[pyarrow]", "object", "category", decimals],
    "flag": ["bool", "boolean", "bool[pyarrow]", "object"],
    "city": [
        *("object", "string[python]", "string[pyarrow]", "category", dictionary),
        arrow(pa.large_string()),
        lambda column: column.astype(object).map(str.encode),
    ],
    "size": [SIZES],
    "when": ["M8[s]", "M8[ns]", "object", "category", arrow(pa.timestamp("ms"))],
    "wait": ["m8[s]", "m8[ns]", "object", arrow(pa.duration("ms"))],
}


def stored(table, ways):
    """``ways`` has a dtype, or a function of the column, for some of the columns."""
    is_function = {name: callable(way) and way is not SIZES for name, way in ways.items()}
    return table.assign(
        **{n: way(table[n]) if is_function[n] else table[n].astype(way) for n, way in ways.items()}
    )


def partitioned(parts):
    """Just these partitions, with none of Dask's conversions."""
    parts = [part.reset_index(drop=True) for part in parts]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(
            lambda k: parts[k], range(len(parts)), meta=parts[0].iloc[:0], enforce_metadata=False
        )
