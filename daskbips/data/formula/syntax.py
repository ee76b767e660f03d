"""What a formula's expressions may contain: the names they can call, and which are harmless."""

import ast
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from .bspline import bs

SCALINGS = {"center", "scale", "standardize"}
STATEFUL = SCALINGS | {"poly", "bs", "cr", "cs", "cc"}
"""Transforms whose state is learned from all of the data."""

CONTRASTS = {"Treatment", "Poly", "Sum", "Helmert", "Diff"}
TYPES = {"float": float, "int": int, "bool": bool, "str": str}
MODULES = {"np", "contr"}

_FUNCTIONS = {"log", "log2", "log10", "exp", "exp2", "I", "C"}

NAMESPACE: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in STATEFUL | CONTRASTS | MODULES | _FUNCTIONS},
    **TYPES,
    "abs": abs,
    "exp10": partial(np.power, 10.0),
    "bs": bs,
}

# fmt: off
_NUMPY = {name for name in dir(np) if isinstance(vars(np).get(name), np.ufunc)} | {
    "where", "clip", "round", "isin", "nan_to_num", "pi", "e", "inf", "nan",
}
_NUMPY -= {"matmul", "matvec", "vecdot", "vecmat"}
_CONTR = {"treatment", "SAS", "sum", "helmert", "diff", "poly", "custom"}
_ROW_METHODS = {
    "abs", "astype", "between", "clip", "fillna", "isin", "isna", "notna", "round",
    "dt", "year", "quarter", "month", "day", "dayofweek", "dayofyear", "hour", "minute", "days",
    "total_seconds", "str", "lower", "upper", "strip", "len", "startswith", "endswith",
}
ACROSS_ROWS = {
    "all", "any", "argsort", "average", "bfill", "count", "cummax", "cummin", "cumprod", "cumsum",
    "diff", "ewm", "expanding", "ffill", "gradient", "groupby", "iloc", "index", "interpolate",
    "lag", "max", "mean", "median", "min", "mode", "nanmax", "nanmean", "nanmedian", "nanmin",
    "nanstd", "nunique", "pct_change", "percentile", "prod", "ptp", "quantile", "random", "rank",
    "roll", "rolling", "shape", "shift", "size", "sort", "std", "sum", "transform", "var",
}
HANDLES_MISSING = {"fillna", "isna", "notna", "isnull", "notnull", "isnan", "nan_to_num"}
_PLAIN_NODES = (
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Name,
    ast.keyword, ast.operator, ast.unaryop, ast.cmpop, ast.Load,
)
# fmt: on


def module_of(node: ast.Attribute) -> str | None:
    base = node.value
    return base.id if isinstance(base, ast.Name) and base.id in MODULES else None


def is_harmless(node: ast.AST) -> bool:
    """Whether a node only does arithmetic on each row's own values."""
    if isinstance(node, ast.Attribute):
        allowed = {"np": _NUMPY, "contr": _CONTR, None: _ROW_METHODS}[module_of(node)]
        return node.attr in allowed
    if isinstance(node, ast.Call):
        if isinstance(node.func, ast.Name):
            return node.func.id in NAMESPACE or node.func.id == "Q"
        return isinstance(node.func, ast.Attribute)
    return isinstance(node, _PLAIN_NODES) and not isinstance(node, ast.MatMult)
