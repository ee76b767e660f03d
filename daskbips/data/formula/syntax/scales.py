"""The scale that a response is written on, which decides what a percent change of it means."""

from __future__ import annotations

import ast
import math

from .quoting import syntax_tree

_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0}
# These pick, cap or convert amounts, and leave them in their own units.
_KEEP_UNITS = {
    *("I", "Q", "abs", "float", "int", "bool", "astype", "round", "floor", "ceil", "to_numeric"),
    *("clip", "minimum", "maximum", "fmin", "fmax", "where", "mask", "replace", "total_seconds"),
    *("fillna", "nan_to_num", "isna", "notna", "isnan", "isin", "between"),
}


def logarithm_base(text: str, is_column: bool) -> float | None:
    """If it is the logarithm of an amount. ``log(y + 1)`` is not: its ratios are not those of y."""
    tree = syntax_tree(text, is_column)
    while isinstance(tree, ast.Call) and _name(tree) == "I" and len(tree.args) == 1:
        tree = tree.args[0]
    if isinstance(tree, ast.Call) and len(tree.args) == 1 and _keeps_ratios(tree.args[0]):
        return _BASES.get(_name(tree))
    return None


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
