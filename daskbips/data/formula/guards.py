"""Rewriting an expression's code so that it calls `operations`."""

from __future__ import annotations

import ast
from typing import Any

from . import syntax

# Arithmetic that can overflow or run away, by NumPy's names for it.
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Pow: "pow", ast.Mod: "mod"}
_OPERATORS |= {ast.LShift: "lshift"}
_ARITHMETIC = {name: name for name in ("add", "subtract", "multiply", "power", "square", "mod")}
_ARITHMETIC |= {"sub": "subtract", "mul": "multiply", "pow": "power", "reciprocal": "reciprocal"}
_ARITHMETIC |= dict.fromkeys(["lshift", "left_shift", "bitwise_left_shift"], "left_shift")
_ARITHMETIC |= {"remainder": "mod", "fmod": "mod"}


class Guard:
    """Copies a tree, sending arithmetic, casts and fills through `operations`."""

    def __init__(self, lookups: dict[ast.AST, str], as_stored: bool) -> None:
        self.lookups, self.as_stored = lookups, as_stored

    def visit(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.visit(each) for each in node]
        if not isinstance(node, ast.AST) or node in self.lookups:
            return node
        node = type(node)(**{name: self.visit(value) for name, value in ast.iter_fields(node)})
        if isinstance(node, ast.BinOp) and (name := _OPERATORS.get(type(node.op))):
            function = ast.Attribute(load("__operator__"), name, ast.Load())
            return _exactly(name, function, [node.left, node.right], [])
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            return self._method(node, node.func)
        return node

    def _method(self, node: ast.Call, function: ast.Attribute) -> ast.Call:
        name, subject = function.attr, function.value
        if name in _ARITHMETIC:
            if syntax.module_of(function):
                return _exactly(name, function, node.args, node.keywords)
            method = ast.Call(load("__method__"), [ast.Constant(name)], [])
            return _exactly(name, method, [subject, *node.args], node.keywords)
        if self.as_stored or syntax.module_of(function):
            return node
        if name == "astype":
            return ast.Call(load("__cast__"), [subject, *node.args], node.keywords)
        if name == "fillna" and subject in self.lookups:
            kind = item("__kinds__", self.lookups[subject])
            return ast.Call(load("__filled__"), [subject, kind, *node.args], node.keywords)
        return node


def _exactly(
    name: str, function: ast.expr, args: list[ast.expr], keywords: list[ast.keyword]
) -> ast.Call:
    return ast.Call(
        load("__exactly__"), [ast.Constant(_ARITHMETIC[name]), function, *args], keywords
    )


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def item(name: str, key: str | int) -> ast.expr:
    return ast.Subscript(load(name), ast.Constant(key), ast.Load())
