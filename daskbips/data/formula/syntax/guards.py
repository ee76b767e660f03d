"""Rewriting an expression's code so that it calls `operations`."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from typing import Any

from . import allowed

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
_TEXT_TESTS = {"startswith", "endswith", "contains", "match", "fullmatch"}


class ArithmeticGuard:
    """Copies a tree, sending its arithmetic through `Operations`."""

    def __init__(self, lookups: dict[ast.AST, str]) -> None:
        self.lookups = lookups

    def visit(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.visit(each) for each in node]
        if not isinstance(node, ast.AST) or node in self.lookups:
            return node
        return self._copied(node)

    def _copied(self, node: ast.AST) -> Any:
        parts = {name: self.visit(part) for name, part in ast.iter_fields(node)}
        return self._guarded(type(node)(**parts))

    def _guarded(self, node: Any) -> Any:
        if isinstance(node, ast.BinOp) and (name := _OPERATORS.get(type(node.op))):
            return _call("exactly", [_rule(name), _operator(name), node.left, node.right])
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            return self._method(node, node.func)
        return node

    def _method(self, node: ast.Call, function: ast.Attribute) -> ast.Call:
        if function.attr not in _ARITHMETIC:
            return node
        plain, args = _as_function(node, function)
        return _call("exactly", [_rule(function.attr), plain, *args], node.keywords)


class Guard(ArithmeticGuard):
    """Does the same for comparisons, casts and fills."""

    def __init__(self, lookups: dict[ast.AST, str]) -> None:
        super().__init__(lookups)
        self.filled_tests: set[ast.AST] = set()

    def _copied(self, node: ast.AST) -> Any:
        if allowed.called(node) == "fillna":
            self.filled_tests.update(_tests_in(_subject(node)))
        copy = super()._copied(node)
        return _with_gaps(copy) if node in self.filled_tests else copy

    def _guarded(self, node: Any) -> Any:
        if isinstance(node, ast.Attribute) and node.attr == "str":
            return ast.Attribute(_call("as_text", [node.value]), "str", ast.Load())
        is_pair = isinstance(node, ast.Compare) and len(node.ops) == 1
        if is_pair and (name := _COMPARISONS.get(type(node.ops[0]))):
            return _call(_TESTS[name], [_operator(name), node.left, *node.comparators])
        return super()._guarded(node)

    def _method(self, node: ast.Call, function: ast.Attribute) -> ast.Call:
        name, subject, is_method = function.attr, function.value, not allowed.module_of(function)
        plain, args = _as_function(node, function)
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
            return _call("refilled", args, node.keywords)
        return super()._method(node, function)


def _as_function(node: ast.Call, function: ast.Attribute) -> tuple[ast.expr, list[ast.expr]]:
    """A function and its arguments; for a method, its subject is the first."""
    if allowed.module_of(function):
        return function, node.args
    return _call("method", [ast.Constant(function.attr)]), [function.value, *node.args]


def _subject(call: Any) -> ast.AST:
    return getattr(call.func, "value", call.func)


def _tests_in(node: ast.AST) -> Iterator[ast.AST]:
    """Those that would hide a gap, and reach the node's value through operators alone."""
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        for child in ast.iter_child_nodes(node):
            yield from _tests_in(child)
    elif isinstance(node, ast.Compare):
        if len(node.ops) == 1 and type(node.ops[0]) in _COMPARISONS:
            yield node
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        name, options = node.func.attr, {keyword.arg for keyword in node.keywords}
        of_text = name in _TEXT_TESTS and getattr(node.func.value, "attr", None) == "str"
        count = 2 if name == "between" else 1  # further arguments may say what a gap gives
        is_plain = len(node.args) == count and not options & {"na", "fill_value"}
        if is_plain and (of_text or name in ("between", *_COMPARISONS.values())):
            yield node


def _with_gaps(test: Any) -> ast.Call:
    function, args = test.func, test.args
    if function.attr in _TEXT_TESTS:
        args = [function.value.value, *args]
        function = _call("text_method", [ast.Constant(function.attr)])
    return _call("with_gaps", [function, *args], test.keywords)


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
