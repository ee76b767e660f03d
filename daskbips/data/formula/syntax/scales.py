"""The scale that a response is written on, which decides what a percent change of it means."""

from __future__ import annotations

import ast
import math

from .quoting import syntax_tree

_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0}
# These pick, cap or convert amounts, and leave them in their own units.
_KEEP_ZEROS = {"I", "Q", "abs", "float", "int", "astype", "to_numeric", "total_seconds", "minimum"}
_KEEP_UNITS = _KEEP_ZEROS | {
    *("bool", "round", "floor", "ceil", "clip", "maximum", "fmin", "fmax", "where", "mask"),
    *("replace", "fillna", "nan_to_num", "isna", "notna", "isnan", "isin", "between"),
}


def logarithm_base(text: str, is_column: bool) -> float | None:
    """If it is the logarithm of an amount, or a difference of two.

    ``log(y + 1)`` and ``log(y.clip(lower=1))`` are not: their ratios depend on what the zeros get.
    """
    return _base(syntax_tree(text, is_column))


def _base(node: ast.expr) -> float | None:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        return base if (base := _base(node.left)) == _base(node.right) else None
    if not (isinstance(node, ast.Call) and len(node.args) == 1):
        return None
    if _name(node) == "I":
        return _base(node.args[0])
    is_amount = _keeps_ratios(node.args[0]) and not any(
        map(_may_lift_zeros, ast.walk(node.args[0]))
    )
    return _BASES.get(_name(node)) if is_amount else None


def _may_lift_zeros(node: ast.AST) -> bool:
    if isinstance(node, ast.Call) and _name(node) == "clip":
        return [keyword.arg for keyword in node.keywords] != ["upper"] or bool(node.args)
    return isinstance(node, ast.Compare) or (
        isinstance(node, ast.Call) and _name(node) not in _KEEP_ZEROS
    )


def keeps_ratios(text: str, is_column: bool) -> bool:
    """Whether it is an amount, as ``I(a / b)`` and ``I(y > 0)`` are, and ``np.sqrt(y)`` is not."""
    return _keeps_ratios(syntax_tree(text, is_column))


def _keeps_ratios(node: ast.AST) -> bool:
    if isinstance(node, ast.Compare):
        return True
    if isinstance(node, ast.Call) and _name(node) not in _KEEP_UNITS:
        return False
    if isinstance(node, ast.BinOp):
        is_shift = isinstance(node.op, ast.Add | ast.Sub) and isinstance(node.right, ast.Constant)
        is_shift |= isinstance(node.op, ast.Add) and isinstance(node.left, ast.Constant)
        if is_shift or (isinstance(node.op, ast.Pow) and not isinstance(node.left, ast.Constant)):
            return False
    return all(map(_keeps_ratios, ast.iter_child_nodes(node)))


def _name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")
