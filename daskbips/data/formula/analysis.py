"""Taking an expression's code apart: its columns, its stateful calls and its factor options."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

from ..design import MAX_TERMS
from . import syntax

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


@dataclass(frozen=True)
class StatefulCall:
    argument: CodeType
    learn: CodeType


@dataclass
class Analysis:
    """An expression taken apart. ``column`` is set if its value is just that column."""

    value: CodeType
    columns: list[str] = field(default_factory=list)
    column: str | None = None
    options: CodeType | None = None
    stateful: list[StatefulCall] = field(default_factory=list)
    handles_missing: bool = False
    is_spline: bool = False


def syntax_tree(text: str, is_column: bool) -> ast.expr:
    source = f"Q({text!r})" if is_column else _QUOTED.sub(_as_q_call, text)
    try:
        return ast.parse(source.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"The term {text!r} is not valid Python: {error.msg}.") from error


@lru_cache(maxsize=4096)
def analyse(text: str, is_column: bool) -> Analysis:
    tree = whole = syntax_tree(text, is_column)
    nodes = list(ast.walk(tree))
    rewriter = _Rewriter(text, nodes)
    options = None
    if isinstance(tree, ast.Call) and _called(tree) == "C" and tree.args:
        options = rewriter.constant_call("__options__", tree.args[1:], tree.keywords)
        tree = tree.args[0]
    value = rewriter.visit(tree)
    columns = list(dict.fromkeys(rewriter.columns))
    if not columns:
        raise ValueError(f"The term {text!r} uses no column, so it is constant. Remove it.")
    return Analysis(
        _compile(value),
        columns,
        columns[0] if value in rewriter.lookups else None,
        None if options is None else _compile(options),
        rewriter.stateful,
        any(getattr(node, "attr", None) in syntax.HANDLES_MISSING for node in nodes),
        isinstance(whole, ast.Call) and _called(whole) == "bs" and bool(whole.args),
    )


def depends_on_partition(text: str) -> ValueError:
    return ValueError(
        f"The term {text!r} depends on other rows, so its value would change with the "
        "partitioning. Write center(x) for x - x.mean() and scale(x) for its standardised form; "
        "compute anything else, such as a lag, as a column of the table first."
    )


class _Rewriter(ast.NodeTransformer):
    """Turns variables into column lookups, and gives each stateful call its state."""

    def __init__(self, text: str, nodes: list[ast.AST]) -> None:
        self.text = text
        self.columns: list[str] = []
        self.lookups: list[ast.AST] = []
        self.stateful: list[StatefulCall] = []
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        self.in_constant = False

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_contrast = self.in_constant and node.id in syntax.CONTRASTS
        if node.id in self.local or is_contrast:
            return node
        return self._lookup(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        module = syntax.module_of(node)
        if node.attr in syntax.ACROSS_ROWS and module != "contr":
            raise depends_on_partition(self.text)
        return node if module else self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _called(node)
        if getattr(node.func, "attr", None) == "astype":  # its argument is a type, not a column
            types = [
                a if getattr(a, "id", None) in syntax.TYPES else self.visit(a) for a in node.args
            ]
            return ast.Call(self.visit(node.func), types, [*map(self.visit, node.keywords)])
        if name is None:
            return self.generic_visit(node)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._lookup(str(node.args[0].value))
        if name in syntax.ACROSS_ROWS or name == "len":
            raise depends_on_partition(self.text)
        if name not in syntax.NAMESPACE or name == "C":
            raise ValueError(
                f"The term {self.text!r} cannot call {name}() there. Formulas see formulaic's "
                "transforms and NumPy, as in np.sqrt(x), but not your own variables, and C() must "
                "enclose a whole factor. Compute anything else as a column of the table first."
            )
        if name in syntax.STATEFUL and node.args:
            return self._stateful(name, node)
        args, keywords = map(self.visit, node.args), map(self.visit, node.keywords)
        return ast.Call(node.func, list(args), list(keywords))

    def constant_call(
        self, name: str, args: Sequence[ast.expr], keywords: Sequence[ast.keyword]
    ) -> ast.Call:
        """A call whose arguments read no column."""
        self.in_constant = True
        call = ast.Call(_load(name), [*map(self.visit, args)], [*map(self.visit, keywords)])
        self.in_constant = False
        return call

    def _stateful(self, name: str, node: ast.Call) -> ast.Call:
        index = len(self.stateful)
        argument = self.visit(node.args[0])
        if len(self.stateful) > index:
            raise ValueError(
                f"The term {self.text!r} nests transforms that each learn from the data. Keep the "
                "outer one: splines and polynomials need no centring or scaling."
            )
        sizes = [*node.args[1:2], *(k.value for k in node.keywords if k.arg in ("df", "degree"))]
        counts = [size.value for size in sizes if isinstance(size, ast.Constant)]
        if name not in syntax.SCALINGS and any(type(n) is int and n > MAX_TERMS for n in counts):
            raise ValueError(f"The term {self.text!r} is over the limit of {MAX_TERMS} terms.")
        rest = self.constant_call(name, node.args[1:], node.keywords)

        def call(first: ast.expr, state: ast.expr) -> ast.Call:
            keywords = [*rest.keywords, ast.keyword("_state", state)]
            return ast.Call(rest.func, [first, *rest.args], keywords)

        learn = call(_load("__sample__"), _load("__state__"))
        self.stateful.append(StatefulCall(_compile(argument), _compile(learn)))
        return call(argument, _item("__states__", index))

    def _lookup(self, name: str) -> ast.expr:
        if self.in_constant:
            raise ValueError(
                f"The term {self.text!r} uses {name!r} as an option. Formulas cannot see your own "
                "variables: write the value itself into the formula."
            )
        self.columns.append(name)
        self.lookups.append(lookup := _item("__columns__", name))
        return lookup


def _as_q_call(match: re.Match[str]) -> str:
    return match[1] or f"Q({match[2]!r})"


def _called(node: ast.Call) -> str | None:
    return node.func.id if isinstance(node.func, ast.Name) else None


def _load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def _item(name: str, key: str | int) -> ast.expr:
    return ast.Subscript(_load(name), ast.Constant(key), ast.Load())


def _compile(node: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
