"""Several fits side by side, in the table that journals print."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.reliability import warn
from ..data.columns.names import closest_names, shortened
from .doubts import TIED
from .fit import Fit
from .hypotheses import positions, spelling, suggestion
from .summary import name_of_r_squared
from .tables import coef_table
from .typesetting import Cell, JournalTable, Row

_STARS = (0.05, 0.01, 0.001)
_MOST_DECIMALS, _MOST_DIGITS = 6, 12
_METHODS = {"rank": "Rank", "squares": "Least squares", "bisquare": "MM"}


def journal_table(
    fits: Mapping[Any, Fit],
    terms: str | Sequence[str] | None,
    labels: Mapping[str, str],
    stars: bool,
) -> JournalTable:
    firsts: dict[tuple[str, ...], str] = {}
    each, tables = list(fits.values()), [_table(fit, firsts) for fit in fits.values()]
    names = _chosen(each, tables, terms, firsts)
    _check_labels(labels, each)
    body, owners = [], {name: term for own in tables for name, term in own["term"].items()}
    for name in names:
        estimates, errors = zip(*(_cells(table, name, stars) for table in tables), strict=True)
        body += [
            Row(_labelled(name, owners[name], labels), estimates),
            *[Row("", errors)] * any(c.text for c in errors),
        ]
    hidden = [dict.fromkeys(own["term"][~own.index.isin(names)]) for own in map(_kept, tables)]
    others = dict.fromkeys(term for own in hidden for term in own)
    absorbed = [[factor.name for factor in fit.reader.design.absorbed] for fit in each]
    facts: dict[str, Sequence[str]] = {}
    for term in others:
        if term != "Intercept":
            facts[labels.get(term, term)] = [_yes(term in own) for own in hidden]
    for factor in dict.fromkeys(name for own in absorbed for name in own):
        facts[f"{labels.get(factor, factor)} effects"] = [_yes(factor in own) for own in absorbed]
    foot = [*facts.items(), *_facts(each, labels)]
    responses = [labels.get(fit.response_name, fit.response_name) for fit in each]
    return JournalTable(
        (_row("", list(map(str, fits))), _row("Response", responses)),
        tuple(body),
        tuple(_row(label, texts) for label, texts in foot if any(texts)),
        tuple(_notes(fits, body, stars)),
    )


def _table(fit: Fit, firsts: dict[tuple[str, ...], str]) -> pd.DataFrame:
    """``a:b`` and ``b:a`` are one row, under the name among the ``firsts``."""
    table = coef_table(fit, 0.95).assign(term=["Intercept", *fit.reader.design.terms])
    if not fit.is_wide:
        table = table.rename(index=partial(_as_first, firsts))
        table["term"] = table["term"].map(partial(_as_first, firsts))
    table["unreliable"] = np.isin(np.arange(len(table)), fit.inference.unreliable)
    return table[0 if fit.absorption is None else 1 :]


def _labelled(name: str, term: str, labels: Mapping[str, str]) -> str:
    """A factor's label serves its levels too: ``law[T.yes]`` becomes "Law: yes"."""
    if name not in labels and term in labels and name.startswith(f"{term}["):
        return f"{labels[term]}: {name[len(term) + 1 : -1].removeprefix('T.')}"
    return labels.get(name, name)


def _kept(table: pd.DataFrame) -> pd.DataFrame:
    return table if "se" in table else table[table["coef"] != 0]


def _as_first(firsts: dict[tuple[str, ...], str], name: str) -> str:
    return firsts.setdefault(tuple(spelling(name)), name) if ":" in name else name


def _check_labels(labels: Mapping[str, str], fits: Sequence[Fit]) -> None:
    known = set()
    for fit in fits if labels else ():
        design, roles = fit.reader.design, [fit.response_name, *fit.clustered_by, fit.weighted_by]
        known |= {*fit.names, *design.terms, *roles, *(own.name for own in design.absorbed)}
    if unused := [name for name in labels if name not in known]:
        hint = closest_names(unused[0], sorted(filter(None, known)))
        warn(f"labels has {unused[0]!r}, which names nothing in these models. {hint}", UserWarning)


def _chosen(
    fits: Sequence[Fit],
    tables: Sequence[pd.DataFrame],
    terms: str | Sequence[str] | None,
    firsts: dict[tuple[str, ...], str],
) -> list[str]:
    """By default all, with the intercept last, but for slopes that a penalty has set to zero."""
    if terms is None:
        names = dict.fromkeys(name for table in tables for name in _kept(table).index)
        return sorted(names, key="Intercept".__eq__)
    chosen = []
    for term in [terms] if isinstance(terms, str) else terms:
        if not (found := [fit.names[k] for fit in fits for k in positions(fit, term)]):
            widest = max(fits, key=lambda fit: len(fit.names))
            raise ValueError(f"No model has the term {term!r}. {suggestion(widest, term)}")
        chosen += [_as_first(firsts, name) for name in found]
    return list(dict.fromkeys(chosen))


def _cells(table: pd.DataFrame, name: str, stars: bool) -> tuple[Cell, Cell]:
    """An estimate and its error, to three digits of the error."""
    if name not in table.index:
        return Cell(""), Cell("")
    own = table.loc[name]
    if "se" not in own:
        return Cell(f"{own['coef']:.4g}", is_number=True), Cell("")
    coef, se = _rounded(own["coef"], own["se"])
    marks = "*" * sum(own["p_value"] < p for p in _STARS) * (stars and not own["unreliable"])
    return Cell(coef, marks, True), Cell(f"({se})", "†" * bool(own["unreliable"]), True)


def _rounded(coef: float, se: float) -> tuple[str, str]:
    size = se if se > 1e-9 * abs(coef) else abs(coef)
    decimals = max(2 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else 3
    if decimals > _MOST_DECIMALS or max(abs(coef), se) >= 10.0**_MOST_DIGITS:
        return f"{coef:.3e}", f"{se:.2e}"
    return f"{coef:z.{decimals}f}", f"{se:.{decimals}f}"


def _facts(fits: Sequence[Fit], labels: Mapping[str, str]) -> Iterator[tuple[str, list[str]]]:
    yield "Estimator", list(map(_estimator, fits))
    yield "Penalty", [_penalty(fit) for fit in fits]
    if len({fit.cov_type for fit in fits} - {None}) > 1:
        yield "Standard errors", [fit.cov_type or "" for fit in fits]
    ways = [" and ".join(labels.get(name, name) for name in fit.clustered_by) for fit in fits]
    yield "Clustered by", ways
    yield "Clusters", [" and ".join(f"{n:,}" for n in fit.inference.clusters) for fit in fits]
    weights = (fit.weighted_by for fit in fits)
    yield "Weights", ["" if own is None else labels.get(own, own) or "Yes" for own in weights]
    yield "Rows", [f"{fit.n_samples:,}" for fit in fits]
    for name in dict.fromkeys(map(name_of_r_squared, fits)):
        yield name, [f"{fit.r_squared:.3f}" * (name_of_r_squared(fit) == name) for fit in fits]


def _estimator(fit: Fit) -> str:
    if fit.quantile is not None:
        return f"Quantile {fit.quantile:.10g}"
    kind = ", penalised" if fit.alpha is not None else "" if fit.uses_every_row else ", subsample"
    return _METHODS[fit.loss] + kind


def _penalty(fit: Fit) -> str:
    name = fit.method.partition(", ")[2].removesuffix(" penalty")
    return "" if fit.alpha is None else f"{name}, {fit.alpha:.3g}"


def _notes(fits: Mapping[Any, Fit], body: Sequence[Row], stars: bool) -> Iterator[str]:
    if kinds := {fit.cov_type for fit in fits.values()} - {None}:
        kind = f" ({kinds.pop()})" if len(kinds) == 1 else ""
        legend = ", ".join(f"{'*' * (k + 1)} p < {p}" for k, p in enumerate(_STARS))
        yield f"Standard errors{kind} in brackets." + f" {legend}." * stars
    if any("†" in cell.marks for row in body for cell in row.cells):
        yield "† This standard error is unreliable."
    warned: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for doubt in fit.doubts:
            if doubt.warns or doubt.kind == TIED:
                warned.setdefault(doubt.message, []).append(str(name))
    for message, names in warned.items():
        yield f"{shortened(names, 20)}: {message}"


def _yes(has: bool) -> str:
    return "Yes" if has else "No"


def _row(label: str, texts: Sequence[str]) -> Row:
    return Row(label, tuple(map(Cell, texts)))
