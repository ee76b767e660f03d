"""Rewriting an expression's code so that it calls `operations`."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import Any

from . import syntax
from .missing import needed_columns

# Arithmetic that can overflow or run away, by NumPy's names for it.
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow", ast.Mod: "mod"}
_OPERATORS |= {ast.LShift: "lshift"}
_ARITHMETIC = {name: name for name in ("add", "subtract", "multiply", "power", "square", "mod")}
_ARITHMETIC |= {"sub": "subtract", "mul": "multiply", "pow": "power", "reciprocal": "reciprocal"}
_ARITHMETIC |= dict.fromkeys(["lshift", "left_shift", "bitwise_left_shift"], "left_shift")
_ARITHMETIC |= {"remainder": "mod", "fmod": "mod"}


_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt"}
_COMPARISONS |= {ast.GtE: "ge"}
_TESTS = dict.fromkeys(["eq", "ne", "isin"], "matched")
_TESTS |= dict.fromkeys(["lt", "le", "gt", "ge"], "ordered")


class Guard:
    """Copies a tree, sending arithmetic, comparisons, casts and fills through `Operations`."""

    def __init__(self, lookups: dict[ast.AST, str], as_stored: bool) -> None:
        self.lookups, self.as_stored = lookups, as_stored

    def visit(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.visit(each) for each in node]
        if not isinstance(node, ast.AST) or node in self.lookups:
            return node
        original = node
        node = type(node)(**{name: self.visit(value) for name, value in ast.iter_fields(node)})
        if isinstance(node, ast.BinOp) and (name := _OPERATORS.get(type(node.op))):
            return _call("exactly", [_rule(name), _operator(name), node.left, node.right])
        is_pair = isinstance(node, ast.Compare) and len(node.ops) == 1 and not self.as_stored
        if is_pair and (name := _COMPARISONS.get(type(node.ops[0]))):
            return _call(_TESTS[name], [_operator(name), node.left, *node.comparators])
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            return self._method(node, node.func, original)
        return node

    def _method(self, node: ast.Call, function: ast.Attribute, original: Any) -> ast.Call:
        name, subject, is_method = function.attr, function.value, not syntax.module_of(function)
        args = [subject, *node.args] if is_method else node.args
        plain = _call("method", [ast.Constant(name)]) if is_method else function
        if name in _ARITHMETIC:
            return _call("exactly", [_rule(name), plain, *args], node.keywords)
        if self.as_stored:
            return node
        if name in _TESTS and len(args) == 2:
            return _call(_TESTS[name], [plain, *args], node.keywords)
        if name == "between" and is_method:
            return _call("between", args, node.keywords)
        if not is_method and (name == "where" or name.startswith("logical_")):
            count = 1 if name == "where" else 2
            conditions = [_call("truth", [each]) for each in args[:count]]
            return ast.Call(function, [*conditions, *args[count:]], node.keywords)
        if name == "to_datetime" and not is_method:
            return _call("parsed", args, node.keywords)
        if name == "astype" and is_method:
            return _call("cast", args, node.keywords)
        if name == "fillna" and subject in self.lookups:
            return _call("filled", [ast.Constant(self.lookups[subject]), *args], node.keywords)
        if name == "fillna" and is_method:
            needs: Any = tuple(needed_columns(original.func.value, self.lookups))
            return _call("refilled", [ast.Constant(needs), *args], node.keywords)
        return node


def _call(name: str, args: list[ast.expr], keywords: Sequence[ast.keyword] = ()) -> ast.Call:
    return ast.Call(ast.Attribute(load("__operations__"), name, ast.Load()), args, list(keywords))


def _operator(name: str) -> ast.expr:
    return ast.Attribute(
        ast.Attribute(load("__operations__"), "operator", ast.Load()), name, ast.Load()
    )


def _rule(name: str) -> ast.expr:
    return ast.Constant(_ARITHMETIC[name])


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def item(name: str, key: str | int) -> ast.expr:
    return ast.Subscript(load(name), ast.Constant(key), ast.Load())
