"""Which missing values make a term missing.

A comparison such as ``x > 0`` would hide a missing ``x``. So a row needs every column that its
term reads, except those whose missing values the term handles, as ``x.fillna(0)`` does.
"""

from __future__ import annotations

import ast
from collections.abc import Callable

from .allowed import HANDLES_MISSING, called


def needed_columns(
    tree: ast.AST, columns_in: Callable[[ast.AST], list[str]]
) -> list[tuple[str, ...]]:
    """Groups of columns. A row needs one value from each: for ``x.fillna(z)``, that of x or z."""
    handled: set[str] = set()
    groups: list[tuple[str, ...]] = []
    for node in ast.walk(tree):
        if not isinstance(node, ast.Call):
            continue
        if called(node) in HANDLES_MISSING:
            own = columns_in(node)
            fillers = [c for each in (*node.args, *node.keywords) for c in columns_in(each)]
            if called(node) == "fillna" and fillers and not _handles(node, 1):
                groups += [] if handled.issuperset(own) else [tuple(own)]
            handled.update(own)
        elif called(node) == "where" and _handles(node):
            # A branch matters only to the rows that take it, and there its NaN shows.
            branches = [branch for branch in node.args[1:] if not _hides_missing(branch)]
            handled.update(name for branch in branches for name in columns_in(branch))
    return groups + [(name,) for name in columns_in(tree) if name not in handled]


def _handles(tree: ast.AST, more_than: int = 0) -> bool:
    return sum(called(node) in HANDLES_MISSING for node in ast.walk(tree)) > more_than


def _hides_missing(tree: ast.AST) -> bool:
    return any(isinstance(node, ast.Compare | ast.Attribute) for node in ast.walk(tree))
