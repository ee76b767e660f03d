"""A formula's text as a response and terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.parser.algos.sanitize_tokens import sanitize_tokens
from formulaic.parser.types import Token
from formulaic.utils.code import sanitize_variable_names

from ..names import require_columns
from .expression import Expression


@dataclass(frozen=True)
class ParsedFormula:
    """Each term is the product of some expressions. The intercept is not among them."""

    response: Expression | None
    terms: tuple[tuple[Expression, ...], ...]

    @property
    def factors(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def expressions(self) -> list[Expression]:
        return self.factors if self.response is None else [*self.factors, self.response]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.expressions for name in each.columns))


def parse_formula(text: str, available: Sequence[Any], for_dot: Sequence[Any]) -> ParsedFormula:
    """Parse ``text`` for a table with the ``available`` columns; ``.`` stands for ``for_dot``."""
    parsed = _parse(text, [column for column in for_dot if isinstance(column, str)])
    if parsed.response is not None:
        # formulaic overlooks a response inside some transforms when it expands the dot.
        taken = parsed.response.columns
        parsed = _parse(text, [c for c in for_dot if isinstance(c, str) and c not in taken])
    require_columns(parsed.columns, available)
    return parsed


def written_expressions(text: str) -> list[Expression]:
    """All the code in a formula, whatever table it meets. Listing it runs none of it.

    formulaic's parser will not do: it evaluates whatever the left-hand side calls. It also reads
    backticks in its own way, so each piece of code is listed in that reading too.
    """
    tokens = sanitize_tokens(tokenize(text))
    written = [token.token for token in tokens if token.kind is Token.Kind.PYTHON]
    unquoted = [sanitize_variable_names(code, {}, {}) for code in written]
    return [Expression(code, False) for code in written + unquoted]


def _parse(text: str, for_dot: Sequence[str]) -> ParsedFormula:
    try:
        formula = Formula.from_spec(text, context={"__formulaic_variables_available__": for_dot})
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot parse the formula {text!r}: {error}") from error
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", formula)
    single = left is None or (isinstance(left, SimpleFormula) and len(left) == 1)
    if not (single and isinstance(right, SimpleFormula)) or (left and len(left[0].factors) != 1):
        raise ValueError(f"The formula {text!r} must have the form 'response ~ term + term'.")
    if "1" not in map(str, right):
        raise ValueError(
            f"The formula {text!r} removes the intercept, but one is always fitted. Take out the "
            "'- 1' or '0 +'."
        )
    terms = tuple(_expressions(term) for term in right if str(term) != "1")
    if not terms:
        raise ValueError(f"The formula {text!r} has no predictors. Add at least one.")
    return ParsedFormula(_expressions(left[0])[0] if left else None, terms)


def _expressions(term: Any) -> tuple[Expression, ...]:
    if any(factor.eval_method.value == "literal" for factor in term.factors):
        raise ValueError(f"The term {str(term)!r} has a bare number. Write I(2 * x) to scale x.")
    return tuple(Expression(f.expr, f.eval_method.value == "lookup") for f in term.factors)
