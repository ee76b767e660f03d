"""Strings and backticked names in a formula, which no parser should look inside."""

from __future__ import annotations

import ast
import re
import unicodedata

from ...columns.names import is_plain

_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
QUOTED = re.compile(rf"({_STRING})|`([^`]*)`")
_QUOTED_OR_WORD = re.compile(rf"({_STRING})|`([^`]*)`|(\w+)")


def syntax_tree(text: str, is_column: bool) -> ast.expr:
    """The code, with ``Q(name)`` for each name that Python would not read as it is written."""
    source = f"Q({text!r})" if is_column else _QUOTED_OR_WORD.sub(_as_q_call, text)
    return _parsed(source, text)


def tidied(code: str) -> str:
    """Code as formulaic spaces and quotes it, which is how terms are named."""
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        name = _name(match)
        if name is None or is_plain(name):
            return match[0] if name is None else f" {name} "
        names.append(name)
        return f" __quoted_{len(names) - 1}__ "

    plain = ast.unparse(_parsed(_QUOTED_OR_WORD.sub(hide, code), code)).replace("\n", " ")
    return re.sub(r"__quoted_(\d+)__", lambda match: f"`{names[int(match[1])]}`", plain)


def _name(match: re.Match[str]) -> str | None:
    """Python would change a word such as ``µg`` to another that only looks the same."""
    word = match[3]
    return word if word and not unicodedata.is_normalized("NFKC", word) else match[2]


def _as_q_call(match: re.Match[str]) -> str:
    name = _name(match)
    return match[0] if name is None else f"Q({name!r})"


def _parsed(source: str, text: str) -> ast.expr:
    try:
        return ast.parse(source.strip(), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"The term {text!r} is not valid Python: {error.msg}.") from error
