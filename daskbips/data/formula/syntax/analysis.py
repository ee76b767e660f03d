"""Taking an expression's code apart: its columns, its stateful calls and its factor options."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType

from . import allowed
from .dialects import Dialect
from .guards import item, load
from .indicators import Indicator
from .missing import needed_columns
from .quoting import syntax_tree


@dataclass(frozen=True)
class StatefulCall:
    """``learn`` calls the transform ``name`` on ``__sample__``, with ``__state__``."""

    name: str
    argument: CodeType
    learn: CodeType


@dataclass(frozen=True)
class Analysis:
    """An expression taken apart. ``column`` is set if its value is just that column.

    A row ``needs`` a value in each group of columns. The ``cast`` columns are only ever
    converted, so any kind will do. The categories of the ``coded`` ones are looked at.
    ``filled`` is set if its value is just that column with its gaps filled. It ``is_transform``
    if it is one stateful call.
    """

    value: CodeType
    columns: list[str]
    column: str | None
    options: CodeType | None
    stateful: list[StatefulCall]
    needs: list[tuple[str, ...]]
    cast: set[str]
    coded: set[str]
    filled: str | None
    attributes: set[str]
    is_transform: bool
    is_row_wise: bool
    indicator: Indicator | None


@lru_cache(maxsize=4096)
def analyse(text: str, is_column: bool, dialect: Dialect) -> Analysis:
    tree = whole = syntax_tree(text, is_column)
    rewriter, options = _Rewriter(text, tree, dialect), None
    is_row_wise = allowed.is_row_wise(tree)
    if isinstance(tree, ast.Call) and _function(tree) == "C":
        data, args, keywords = _data_first(tree)
        if data is not None:
            tree, options = data, rewriter.constant_call("__options__", args, keywords)
    indicator = None
    if isinstance(whole, ast.Call) and _function(whole) == "i":
        indicator = Indicator.of(whole, text)
        tree, options = whole.args[0], rewriter.constant_call("__options__", [], whole.keywords)
    value = rewriter.visit(tree)
    columns = rewriter.columns_in(value)
    if not columns:
        raise ValueError(f"The term {text!r} uses no column, so it is constant. Remove it.")
    needs = needed_columns(value, rewriter.columns_in)
    if not dialect.tracks_filled_columns and rewriter.attributes & allowed.HANDLES_MISSING:
        needs = []
    return Analysis(
        _compile(dialect.guard(rewriter.lookups).visit(value)),
        columns,
        rewriter.lookups.get(value),
        None if options is None else _compile(options),
        rewriter.stateful,
        needs,
        {name for name in columns if rewriter.casts.count(name) == rewriter.uses(name)},
        rewriter.coded,
        rewriter.lookups.get(value.func.value) if allowed.called(value) == "fillna" else None,
        rewriter.attributes,
        _function(whole) in allowed.STATEFUL and bool(rewriter.stateful),
        is_row_wise,
        indicator,
    )


def depends_on_partition(text: str) -> ValueError:
    return ValueError(
        f"The term {text!r} depends on other rows, so its value would change with the "
        "partitioning. Write center(x) for x - x.mean() and scale(x) for its standardised form; "
        "compute anything else, such as a lag, as a column of the table first."
    )


class _Rewriter(ast.NodeTransformer):
    """Turns variables into column lookups, and gives each stateful call its state."""

    def __init__(self, text: str, tree: ast.AST, dialect: Dialect) -> None:
        nodes = list(ast.walk(tree))
        self.text, self.dialect = text, dialect
        self.lookups: dict[ast.AST, str] = {}
        self.stateful: list[StatefulCall] = []
        self.casts: list[str] = []
        self.coded: set[str] = set()
        self.attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        self.in_constant = False

    def columns_in(self, tree: ast.AST) -> list[str]:
        below = set(ast.walk(tree))
        return list(dict.fromkeys(name for node, name in self.lookups.items() if node in below))

    def uses(self, column: str) -> int:
        return sum(name == column for name in self.lookups.values())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        is_contrast = self.in_constant and node.id in allowed.CONTRASTS
        if node.id in self.local or is_contrast:
            return node
        return self._lookup(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        module = allowed.module_of(node)
        of_text = getattr(node.value, "attr", None) == "str"
        if node.attr in allowed.ACROSS_ROWS and module != "contr" and not of_text:
            raise depends_on_partition(self.text)
        if module is None:
            node.value = self.visit(node.value)
            if node.attr == "cat" and node.value in self.lookups:
                self.coded.add(self.lookups[node.value])
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = _function(node)
        if name is None:
            return self._method(node)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._lookup(str(node.args[0].value))
        if name in allowed.ACROSS_ROWS or name == "len":
            raise depends_on_partition(self.text)
        if name == "factor":
            raise ValueError(f"The term {self.text!r} is written as in R. Use C() for factor().")
        if name not in allowed.NAMESPACE or name == "C":
            raise ValueError(
                f"The term {self.text!r} cannot call {name}() there. Formulas see formulaic's "
                "transforms and NumPy, as in np.sqrt(x), but not your own variables, and C() or "
                "i() must enclose a whole factor. Compute anything else as a column of the table "
                "first."
            )
        if name in allowed.STATEFUL and (node.args or self.dialect.learns_from_keywords):
            return self._stateful(name, node)
        args, keywords = map(self.visit, node.args), map(self.visit, node.keywords)
        return ast.Call(node.func, list(args), list(keywords))

    def constant_call(
        self, name: str, args: Sequence[ast.expr], keywords: Sequence[ast.keyword]
    ) -> ast.Call:
        """A call whose arguments read no column."""
        self.in_constant = True
        call = ast.Call(load(name), [*map(self.visit, args)], [*map(self.visit, keywords)])
        self.in_constant = False
        return self.dialect.guard({}).visit(call)

    def _method(self, node: ast.Call) -> ast.AST:
        name = allowed.called(node)
        types = allowed.TYPES if name == "astype" else ()  # there, `int` is not a column
        self.local.update(added := set(types) - self.local)
        node.args, node.keywords = [*map(self.visit, node.args)], [*map(self.visit, node.keywords)]
        self.local -= added
        node.func = self.visit(node.func)
        if isinstance(node.func, ast.Attribute):
            is_function = allowed.module_of(node.func) is not None
            subject, *rest = [*([] if is_function else [node.func.value]), *node.args] or [node]
            if name in ("astype", "to_numeric") and subject in self.lookups:
                self.casts.append(self.lookups[subject])
            is_across_rows = name == "isin" and any(map(self.columns_in, rest))
            if is_across_rows and self.dialect.refuses_isin_of_columns:
                raise depends_on_partition(self.text)
        return node

    def _stateful(self, name: str, node: ast.Call) -> ast.Call:
        index, (data, args, keywords) = len(self.stateful), _data_first(node)
        if data is None or self.in_constant:
            raise ValueError(f"The term {self.text!r} must give {name}() its data: {name}(x).")
        argument = self.visit(data)
        if len(self.stateful) > index:
            raise ValueError(
                f"The term {self.text!r} nests transforms that each learn from the data. Keep the "
                "outer one: splines and polynomials need no centring or scaling."
            )
        rest = self.constant_call(name, args, keywords)

        def call(first: ast.expr, state: ast.expr) -> ast.Call:
            keywords = [*rest.keywords, ast.keyword("_state", state)]
            return ast.Call(rest.func, [first, *rest.args], keywords)

        learn = call(load("__sample__"), load("__state__"))
        guarded = self.dialect.guard(self.lookups).visit(argument)
        self.stateful.append(StatefulCall(name, _compile(guarded), _compile(learn)))
        return call(argument, item("__states__", index))

    def _lookup(self, name: str) -> ast.expr:
        if self.in_constant:
            raise ValueError(
                f"The term {self.text!r} uses {name!r} as an option. Formulas cannot see your own "
                "variables: write the value itself into the formula."
            )
        lookup = item("__columns__", name)
        self.lookups[lookup] = name
        return lookup


def _data_first(node: ast.Call) -> tuple[ast.expr | None, list[ast.expr], list[ast.keyword]]:
    """A transform's data, which it also takes by keyword, and its other arguments."""
    if node.args:
        is_starred = isinstance(node.args[0], ast.Starred)
        return None if is_starred else node.args[0], node.args[1:], node.keywords
    named = [keyword for keyword in node.keywords if keyword.arg in ("data", "x")][:1]
    rest = [keyword for keyword in node.keywords if keyword not in named]
    return named[0].value if named else None, [], rest


def _function(node: ast.AST) -> str | None:
    return getattr(getattr(node, "func", None), "id", None)


def _compile(node: ast.expr) -> CodeType:
    return compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
