"""How a model saved in format 1 or 2 reads its columns, so that it predicts as it did.

Each of its terms sees all numbers as floats, and anything else in the dtype that it is stored in.
"""

import pandas as pd

from ..numbers import as_floats, is_numeric


def operand(column: pd.Series) -> pd.Series:
    if pd.api.types.is_bool_dtype(column.dtype) or not is_numeric(column):
        return column.reset_index(drop=True)
    return pd.Series(as_floats(column, str(column.name)), copy=False)
