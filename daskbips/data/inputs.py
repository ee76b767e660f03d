"""From the arguments of ``fit`` or ``score`` to a source of aligned pieces."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning

from .blocks import Blocks, Reader, Target
from .containers import as_predictors, as_vector, is_data_array, is_dataset, is_frame
from .design import ColumnDesign, Design
from .names import require_columns
from .source import Source, line_up

if TYPE_CHECKING:
    from .formula.parsing import ParsedFormula


@dataclass(frozen=True)
class Opened:
    """Data that is ready to be read, once a formula has learned its levels and knots."""

    source: Source
    plan: ColumnDesign | ParsedFormula
    dtypes: pd.Series | None
    weighted: bool
    response_name: str

    def blocks(self, reader: Reader) -> Blocks:
        return Blocks(self.source, reader, self.weighted, self.response_name)


def open_for_fit(X: Any, y: Any, w: Any, formula: str | None, target: Target, owner: str) -> Opened:
    X = as_predictors(X)
    roles = [part for part in (y, w) if isinstance(part, str)]
    plan: ColumnDesign | ParsedFormula
    if formula is not None:
        from .formula.parsing import parse_formula

        plan = parse_formula(formula, _available(X), _predictor_columns(X, roles))
        _require_response(y, plan.response is not None, target, owner)
    else:
        _require_response(y, False, target, owner)
        plan = _plain_design(X, y, roles)
    source, dtypes = _open(X, y, w, plan, plan.columns)
    return Opened(source, plan, dtypes, w is not None, _response_name(plan, y))


def _response_name(plan: ColumnDesign | ParsedFormula, y: Any) -> str:
    if not isinstance(plan, ColumnDesign) and plan.response is not None:
        return plan.response.text
    # A Dask array's name is its key in the graph, and means nothing to the user.
    name = y if isinstance(y, str | da.Array) else getattr(y, "name", None)
    return name if isinstance(name, str) else "y"


def open_fitted(X: Any, y: Any, w: Any, reader: Reader, owner: str) -> Blocks:
    """New data, read as a fitted model read its own."""
    X = conformed(X, reader.design, owner, [part for part in (y, w) if isinstance(part, str)])
    _require_response(y, reader.response is not None, reader.target, owner)
    columns = reader.design.columns
    if reader.response is not None:
        columns = [*(columns or ()), *reader.response.expression.columns]
    source, _ = _open(X, y, w, reader.design, columns)
    return Blocks(source, reader, w is not None, "y")


def conformed(X: Any, design: Design, owner: str, roles: Sequence[str] = ()) -> Any:
    """``X`` as a container that has the design's columns."""
    X = as_predictors(X)
    if is_data_array(X):
        return X
    if not isinstance(design, ColumnDesign) or (design.columns and _is_table(X)):
        require_columns(design.columns or (), _available(X))
        return X
    width = len(_predictor_columns(X, roles)) if _is_table(X) else X.shape[1]
    if width != design.width:
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {design.width} features as input."
        )
    return X


def _open(
    X: Any, y: Any, w: Any, design: Any, columns: Sequence[Any] | None
) -> tuple[Source, pd.Series | None]:
    roles = [part for part in (y, w) if isinstance(part, str)]
    dtypes = None
    if is_data_array(X):
        from .labelled import flatten_array

        X, y, w = flatten_array(X, y, w, design)
    elif _is_table(X):
        wanted = list(dict.fromkeys([*(columns or _predictor_columns(X, roles)), *roles]))
        require_columns(wanted, _available(X))
        if is_dataset(X):
            from .labelled import dtypes_of, flatten_dataset

            dtypes = dtypes_of(X, wanted)
            X, y, w = flatten_dataset(X, y, w, wanted)
        else:
            X = X[wanted]  # first of all, so that a Parquet reader skips the other columns
            dtypes = X.dtypes
    elif roles:
        raise TypeError(f"{roles[0]!r} can name a column only if X is a table; pass its values.")
    if isinstance(y, np.ndarray) and y.shape[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected. Use y.ravel()."
        warnings.warn(message, DataConversionWarning, stacklevel=5)
    y, w = (
        part if isinstance(part, str | None) else as_vector(part, name)
        for part, name in ((y, "y"), (w, "sample_weight"))
    )
    return line_up(X, y, w), dtypes


def _plain_design(X: Any, y: Any, roles: Sequence[str]) -> ColumnDesign:
    if is_data_array(X):
        from .labelled import design_of

        return design_of(X, y)
    if not _is_table(X):
        return ColumnDesign(X.shape[1])
    columns = _predictor_columns(X, roles)
    return ColumnDesign(len(columns), columns)


def _is_table(X: Any) -> bool:
    return is_frame(X) or is_dataset(X)


def _available(X: Any) -> list[Any]:
    if is_dataset(X):
        return [*X.data_vars, *X.coords]
    if not is_frame(X):
        raise TypeError(
            "A formula needs a table with named columns: a pandas or Dask DataFrame, or an xarray "
            "Dataset. For arrays, leave the formula out and pass X and y."
        )
    return X.columns.tolist()


def _predictor_columns(X: Any, roles: Sequence[str]) -> list[Any]:
    columns = list(X.data_vars) if is_dataset(X) else _available(X)
    return [column for column in columns if column not in roles]


def _require_response(y: Any, in_formula: bool, target: Target, owner: str) -> None:
    if y is None and not in_formula and target != "none":
        raise ValueError(
            f"{owner} requires y to be passed, but the target y is None. Pass its values or the "
            "name of its column, or name it in a formula."
        )
