"""A formula's text as a response and terms.

formulaic does the algebra of terms, but sees a number in place of each name and piece of code.
Its parser would run code on the left-hand side, and misread some quoted names.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Token

from ...core.reliability import warn
from ..absorbed import Absorbed
from ..columns.names import closest_names, is_plain, require_columns, spelt
from ..design import MAX_TERMS
from ..opening.containers import SEVERAL_RESPONSES
from .evaluation.expression import Expression
from .syntax.algebra import Operators, too_many_terms
from .syntax.quoting import QUOTED, tidied

_LISTS = ("c(", "cbind(", "sw(")  # how R lists several responses
_HIDDEN = re.compile(r"__hidden_(\d+)__")
_POWER_AS_IN_R = re.compile(r"\^[\s(-]*[\d.]|(?<![\w.])[\d.]+\s*\^")


@dataclass(frozen=True)
class ParsedFormula:
    """Each term is the product of some expressions. The intercept is not among them.

    If ``y_is_given``, the table lacks the response's column, and ``y`` has its values.
    """

    response: Expression | None
    terms: tuple[tuple[Expression, ...], ...]
    y_is_given: bool = False
    absorbed: tuple[Absorbed, ...] = ()

    def refuse_absorbed(self) -> None:
        if self.absorbed:
            raise ValueError(
                "Only RankRegressor and LeastSquaresRegressor can absorb the effects after '|'. "
                f"Use one of those; or for up to {MAX_TERMS} levels, write a term such as "
                f"C({spelt(self.absorbed[0].columns[0])}) instead."
            )

    @property
    def factors(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def expressions(self) -> list[Expression]:
        """Those that are read from the table."""
        if self.response is None or self.y_is_given:
            return self.factors
        return [*self.factors, self.response]

    @property
    def columns(self) -> list[str]:
        parts = [own.columns for own in self.expressions] + [list(a.columns) for a in self.absorbed]
        return list(dict.fromkeys(name for columns in parts for name in columns))


def parse_formula(
    text: str, available: Sequence[str], for_dot: Sequence[str], has_y: bool
) -> ParsedFormula:
    """Parse ``text`` for a table with the ``available`` columns; ``.`` stands for ``for_dot``."""
    try:
        return _parse(text, available, for_dot, has_y)
    except ValueError as error:
        quoted = _with_backticks(text, available)
        if quoted == text:
            raise
        message = f"{error} A name with a space or a sign needs backticks: {quoted}"
        raise ValueError(message) from error


def written_expressions(text: str) -> list[Expression]:
    """All the names and code in a formula, whatever table it meets. Listing runs none of it."""
    return [each for each in _tokens(text) if isinstance(each, Expression)]


def _tokens(text: str) -> list[Expression | str]:
    quoted: list[str] = []

    def hide(match: re.Match[str]) -> str:
        quoted.append(match[0])
        return f"{match[0][0]}__hidden_{len(quoted) - 1}__{match[0][0]}"

    def shown(hidden: str) -> str:
        return _HIDDEN.sub(lambda match: quoted[int(match[1])][1:-1], hidden)

    try:
        tokens = list(tokenize(QUOTED.sub(hide, text)))
    except FormulaicError as error:
        raise _unparsed(text, error) from None
    found: list[Expression | str] = []
    for token in tokens:
        if token.kind is Token.Kind.PYTHON:
            found.append(Expression(tidied(shown(token.token)), False))
        elif token.kind is Token.Kind.NAME:
            found.append(Expression(shown(token.token), True))
        else:
            found.append("%in%" if token.token == "in" else shown(token.token))
    return found


def _parse(
    text: str, available: Sequence[str], for_dot: Sequence[str], has_y: bool
) -> ParsedFormula:
    tokens = _tokens(text)
    response, right = _sides(text, tokens)
    right, absorbed = _absorbed(text, right)
    taken = response.columns if response else []
    hidden = {*taken, *(name for factor in absorbed for name in factor.columns)}
    dot = [Expression(name, True) for name in for_dot if name not in hidden] if "." in right else []
    named: dict[str, Expression] = {}
    for each in [*right, *dot]:
        if isinstance(each, Expression):
            named.setdefault(each.text, each)
    codes = {name: f"_{k}" for k, name in enumerate(named)}
    expressions = {codes[name]: each for name, each in named.items()}
    operators = Operators()
    try:
        formula = Formula.from_spec(
            " ".join(each if isinstance(each, str) else codes[each.text] for each in right),
            parser=DefaultFormulaParser(operator_resolver=operators),
            context={"__formulaic_variables_available__": [codes[each.text] for each in dot]},
        )
    except (FormulaicError, SyntaxError) as error:
        raise _unparsed(text, error, expressions) from None
    terms = _terms(text, formula, expressions, bool(absorbed))
    y_is_given = has_y and response is not None and not set(taken) <= set(available)
    if y_is_given and response is not None and not response.is_column:
        raise ValueError(
            f"The table lacks the columns of the response {response.text!r}, and y may or may not "
            "be transformed already. Pass them in the table; or drop the formula's left-hand side, "
            "and pass the transformed response as y."
        )
    parsed = ParsedFormula(response, terms, y_is_given, absorbed)
    require_columns(parsed.columns, available)
    for expression in parsed.expressions:
        for index in range(len(expression.parts.stateful)):
            expression.stateful_options(index)
    _warn_of_idle_operators(operators, expressions, available, bool(dot))
    _warn_of_carets(parsed.expressions)
    return parsed


def _sides(
    text: str, tokens: list[Expression | str]
) -> tuple[Expression | None, list[Expression | str]]:
    """The response, and the tokens after the tilde. Signs that follow it are in its token."""
    tildes = [k for k, each in enumerate(tokens) if isinstance(each, str) and "~" in each]
    if not tildes:
        return None, tokens
    before, _, after = str(tokens[tildes[0]]).partition("~")
    left = [each for each in tokens[: tildes[0]] if each not in ("(", ")")]
    right = [after, *tokens[tildes[0] + 1 :]] if after else tokens[tildes[0] + 1 :]
    if len(tildes) > 1 or before or "~" in after:
        raise _wrong_form(text, " Instruments are not supported." * ("|" in tokens))
    if len(left) > 1 or any(isinstance(each, str) for each in left):
        written, _, rest = text.partition("~")
        several = f" {SEVERAL_RESPONSES}" * ("+" in left or "," in written)
        arithmetic = f" For arithmetic on the left, write I({written.strip()}) ~{rest}"
        raise _wrong_form(text, several + arithmetic)
    response = next((each for each in left if isinstance(each, Expression)), None)
    if response and not response.is_column and response.text.startswith(_LISTS):
        raise _wrong_form(text, f" {SEVERAL_RESPONSES}")
    return response, right


def _absorbed(
    text: str, tokens: list[Expression | str]
) -> tuple[list[Expression | str], tuple[Absorbed, ...]]:
    """The tokens before a bar, and the factors after it."""
    if "|" not in tokens:
        return tokens, ()
    before, after = tokens[: tokens.index("|")], tokens[tokens.index("|") + 1 :]
    names = [own.parts.column if isinstance(own, Expression) else None for own in after[::2]]
    if not (len(after) % 2 and None not in names and set(after[1::2]) <= {"+", "^", ":"}):
        raise ValueError(
            f"In the formula {text!r}, what follows '|' must be the columns whose effects to "
            "absorb, as in 'y ~ x | firm + state^year'. Compute anything else as a column of the "
            "table first. Slopes for each level, and instruments, are not supported."
        )
    factors: list[list[str]] = []
    for sign, name in zip(["+", *after[1::2]], map(str, names), strict=True):
        factors += [[]] if sign == "+" else []
        factors[-1].append(name)
    distinct = {frozenset(own): Absorbed(tuple(dict.fromkeys(own))) for own in factors}
    return before, tuple(distinct.values())


def _terms(
    text: str, formula: Any, expressions: dict[str, Expression], absorbs: bool
) -> tuple[tuple[Expression, ...], ...]:
    if not isinstance(formula, SimpleFormula):
        raise _wrong_form(text)
    if "1" not in map(str, formula) and not absorbs:
        raise ValueError(
            f"The formula {text!r} removes the intercept, but one is always fitted. Take out the "
            "'- 1' or '0 +'."
        )
    terms = [term for term in formula if str(term) != "1"]
    if not terms:
        raise ValueError(f"The formula {text!r} has no predictors. Add at least one.")
    if len(terms) > MAX_TERMS:
        raise too_many_terms()
    for term in terms:
        if any(factor.expr not in expressions for factor in term.factors):
            raise ValueError(
                f"The term {_spelt_out(str(term), expressions)!r} has a bare number. Write "
                "I(2 * x) to scale x."
            )
    written = ([expressions[factor.expr] for factor in term.factors] for term in terms)
    return tuple(tuple(dict.fromkeys(own for f in term for own in f.factors)) for term in written)


def _warn_of_idle_operators(
    operators: Operators,
    expressions: dict[str, Expression],
    available: Sequence[str],
    has_dot: bool,
) -> None:
    """In a formula, ``-`` and ``**`` act on terms. One that did nothing was meant otherwise."""
    for term, power in operators.raised:
        code = _spelt_out(str(term), expressions)
        raised = f"{code}**{power}"
        warn(f"In a formula, {raised} is just {code}. For the power, write I({raised}).")
    for term in operators.absent:
        code, expression = _spelt_out(str(term), expressions), expressions.get(str(term))
        if expression and expression.is_column and expression.text not in available:
            hint = closest_names(expression.text, available)
            warn(
                f"The formula leaves out {expression.text!r}, but the table has no such column. "
                f"{hint}"
            )
        elif expression and not has_dot:
            warn(
                f"In a formula, '- {code}' only leaves out a term, and {code} is not one. For a "
                "difference, put it inside I()."
            )


def _warn_of_carets(expressions: Sequence[Expression]) -> None:
    """On integers, R's ``I(x^2)`` is valid Python, and gives other numbers."""
    for own in expressions:
        if not own.is_column and _POWER_AS_IN_R.search(QUOTED.sub("_", own.text)):
            warn(
                f"In the term {own.text!r}, ^ is Python's exclusive or, and not a power. For a "
                "power, write ** in its place."
            )


def _spelt_out(coded: str, expressions: dict[str, Expression]) -> str:
    def spelling(match: re.Match[str]) -> str:
        each = expressions.get(match[0])
        return match[0] if each is None else spelt(each.text) if each.is_column else each.text

    return re.sub(r"\b_\d+\b", spelling, coded)


def _with_backticks(text: str, available: Sequence[str]) -> str:
    odd = sorted((n for n in available if n.strip() and not is_plain(n) and n in text), key=len)
    if not odd:
        return text
    names = "|".join(map(re.escape, reversed(odd)))
    pattern = rf"(?<![\w.`'\"])(?P<name>{names})(?![\w`'\"])|{QUOTED.pattern}"
    return re.sub(pattern, lambda match: f"`{match['name']}`" if match["name"] else match[0], text)


def _unparsed(
    text: str, error: Exception, expressions: dict[str, Expression] | None = None
) -> ValueError:
    cause = _spelt_out(str(error).split("\n")[0], expressions or {})
    return ValueError(f"Cannot parse the formula {text!r}: {cause}")


def _wrong_form(text: str, remedy: str = "") -> ValueError:
    return ValueError(f"The formula {text!r} must have the form 'response ~ term + term'.{remedy}")
