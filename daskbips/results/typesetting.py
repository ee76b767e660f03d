"""A table of cells as plain text, HTML, Markdown and LaTeX. In each, users' names stay text."""

# ruff: noqa: RUF001

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

from .summary import printable, untypeset

# Brackets make a link only before another bracket, and an underscore within a word is no emphasis.
_MARKDOWN = re.compile(r"[\\`*|$&~{}#@^]|<(?! )|>|(?<=\])[(\[]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
_SYMBOLS = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu µmu νnu ξxi "
    "πpi ρrho σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi "
    "ΣSigma ΦPhi ΨPsi ΩOmega ±pm ≤leq ≥geq ≠neq →rightarrow"
)
_LATEX = {
    **{word[0]: f"$\\{word[1:]}$" for word in _SYMBOLS.split()},
    **{sign: f"\\textsubscript{{{k}}}" for k, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{sign: f"\\textsuperscript{{{k}}}" for k, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "†": r"\dag{}",
    "−": "$-$",
}
_LATEX_SIGNS = re.compile("|".join(map(re.escape, _LATEX)))


@dataclass(frozen=True)
class Cell:
    """Its ``marks`` are raised, where the format allows."""

    text: str
    marks: str = ""
    is_number: bool = False


@dataclass(frozen=True)
class Row:
    label: str
    cells: Sequence[Cell]


@dataclass(frozen=True, repr=False)
class JournalTable:
    """Models side by side. It prints as text, and shows as HTML in a notebook."""

    head: Sequence[Row]
    body: Sequence[Row]
    foot: Sequence[Row]
    notes: Sequence[str]

    def __repr__(self) -> str:
        parts = self._parts(printable, _plain_cell)
        widths = _widths(parts)
        rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
        lines = [
            [*("  ".join(_padded(row, widths)).rstrip() for row in part), rule] for part in parts
        ]
        notes = [textwrap.fill(printable(note), max(len(rule), 88)) for note in self.notes]
        return "\n".join([*(line for part in lines for line in part), *notes])

    def to_markdown(self) -> str:
        """Return it as a pipe table, with its notes beneath."""
        parts = self._parts(_markdown, lambda cell: _markdown(cell.text + cell.marks))
        widths = [max(width, 3) for width in _widths(parts)]
        rule = [":".ljust(widths[0], "-"), *(":".rjust(width, "-") for width in widths[1:])]
        first, *rest = (_padded(row, widths) for part in parts for row in part)
        table = "\n".join(f"| {' | '.join(row)} |" for row in (first, rule, *rest))
        return "\n\n".join([table, *map(_markdown, self.notes)]) + "\n"

    def to_latex(self) -> str:
        r"""Return it as a ``tabular`` and its notes, which need ``\usepackage{booktabs}``."""
        parts = self._parts(_latex, _latex_cell)
        widths = _widths(parts)
        rows = (
            "\n".join(" & ".join(_padded(row, widths)) + r" \\" for row in part) for part in parts
        )
        notes = r" \par ".join(map(_latex, self.notes))
        lines = [
            rf"\begin{{tabular}}{{l{'c' * (len(widths) - 1)}}}",
            r"\toprule",
            "\n\\midrule\n".join(rows),
            r"\bottomrule",
            r"\end{tabular}",
            *[rf"\par\smallskip{{\footnotesize {notes}\par}}"] * bool(notes),
        ]
        return "\n".join(lines) + "\n"

    def to_html(self) -> str:
        """Return it as an HTML table, with its notes beneath."""
        head, *rest = self._parts(
            _html, lambda c: _html(c.text) + (c.marks and f"<sup>{c.marks}</sup>")
        )
        sections = [f"<thead>{''.join(_html_row(row, 'th') for row in head)}</thead>"]
        for part in rest:
            rows = "".join(_html_row(row, "td") for row in part)
            sections.append(f'<tbody style="border-top: 1px solid">{rows}</tbody>')
        notes = "".join(f"<p><small>{_html(note)}</small></p>" for note in self.notes)
        return untypeset(f"<table>{''.join(sections)}</table>{notes}")

    def _repr_html_(self) -> str:
        return self.to_html()

    def _parts(
        self, text: Callable[[str], str], cell: Callable[[Cell], str]
    ) -> list[list[list[str]]]:
        parts = (part for part in (self.head, self.body, self.foot) if part)
        return [[[text(row.label), *map(cell, row.cells)] for row in part] for part in parts]


def _plain_cell(cell: Cell) -> str:
    """With room for three stars, so that an estimate's last digit is over its error's."""
    room = 3 - (cell.is_number and cell.text.endswith(")"))
    return printable(cell.text) + cell.marks.ljust(room)


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda match: "\\" + match[0], printable(text))


def _latex(text: str) -> str:
    escaped = _LATEX_SIGNS.sub(lambda match: _LATEX[match[0]], printable(text))
    escaped = re.sub(r"-(?=-)|,(?=,)", r"\g<0>{}", escaped)  # or they would join into one sign
    # After the end of a row or a rule, these would be taken for its options.
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*", "(")) else escaped


def _latex_cell(cell: Cell) -> str:
    text = re.sub(r"^-", "$-$", cell.text) if cell.is_number else _latex(cell.text)
    return text + (cell.marks and "$^{" + cell.marks.replace("†", r"\dagger") + "}$")


def _html(text: str) -> str:
    return escape(printable(text))


def _html_row(texts: Sequence[str], tag: str) -> str:
    cell = '<{0} style="text-align: {1}; padding: 0.1em 0.6em">{2}</{0}>'
    cells = "".join(cell.format(tag, "center", text) for text in texts[1:])
    return f"<tr>{cell.format('th', 'left', texts[0])}{cells}</tr>"


def _widths(parts: Sequence[Sequence[Sequence[str]]]) -> list[int]:
    rows = (row for part in parts for row in part)
    return [max(map(_width, column)) for column in zip(*rows, strict=True)]


def _padded(texts: Sequence[str], widths: Sequence[int]) -> list[str]:
    gaps = [" " * (width - _width(text)) for text, width in zip(texts, widths, strict=True)]
    return [texts[0] + gaps[0], *map(str.__add__, gaps[1:], texts[1:])]


def _width(text: str) -> int:
    """On a terminal, where a Chinese character takes two places and an accent none."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)
