"""From the arguments of ``fit`` or ``score`` to blocks, in four steps that each have a module.

`containers` recognises the container, `selection` selects the columns, `alignment` aligns the
parts, and `source` cuts the blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.array as da
import pandas as pd

from ...core.reliability import about
from ..blocks import Blocks, Reader, Target
from ..design import ColumnDesign, Design
from ..piece import Parts, is_data
from .alignment import Compute, align
from .containers import SEVERAL_RESPONSES, as_predictors, has_labels, is_table
from .selection import (
    available_columns,
    check_columns,
    named_roles,
    plain_design,
    predictor_columns,
    select,
)
from .sharing import checked_source, shared_sources
from .source import Source, cut_blocks

if TYPE_CHECKING:
    from ..formula.parsing import ParsedFormula


class Wanted(NamedTuple):
    """What one model reads. Errors call its class ``owner``, and start with any ``subject``."""

    formula: str | None
    target: Target
    owner: str
    subject: str | None = None


@dataclass(frozen=True)
class Opened:
    """Data that is ready to be read, once a formula has learned its levels and knots."""

    source: Source
    plan: ColumnDesign | ParsedFormula
    dtypes: pd.Series | None
    weighted: bool
    response_name: str
    vector_names: tuple[str, str] = Blocks.vector_names

    def blocks(self, reader: Reader) -> Blocks:
        rows = sum(self.source.lengths)
        return Blocks(
            self.source, reader, self.weighted, self.response_name, rows, self.vector_names
        )


def open_for_fit(
    given: Parts, formula: str | None, target: Target, owner: str, compute: Compute
) -> Opened:
    return open_for_fits(given, [Wanted(formula, target, owner)], compute)[0]


def open_for_fits(given: Parts, wanted: Sequence[Wanted], compute: Compute) -> list[Opened]:
    """One for each model. They share a source, which has only the columns that some model needs."""
    forms = {has: as_predictors(given.X, has) for has in {w.formula is not None for w in wanted}}
    each, plans = [given._replace(X=forms[w.formula is not None]) for w in wanted], []
    for own, (formula, target, owner, subject) in zip(each, wanted, strict=True):
        with about(subject):
            plans.append(_plan(own, formula, target, owner))
    sources = shared_sources(each, plans, has_labels(given.X), compute)
    weighted, names = given.w is not None, _vector_names(given)
    return [
        Opened(source, plan, dtypes, weighted, _response_name(plan, given.y), names)
        for plan, (source, dtypes) in zip(plans, sources, strict=True)
    ]


def open_predictors(
    given: Parts, designs: Sequence[tuple[Design, str | None]], owner: str, compute: Compute
) -> list[Source]:
    """New data without a response, for fitted designs. Each has the subject of its errors."""
    has_formula = [not isinstance(design, ColumnDesign) for design, _ in designs]
    forms = {has: as_predictors(given.X, has) for has in set(has_formula)}
    each = [given._replace(X=forms[has]) for has in has_formula]
    for own, (design, subject) in zip(each, designs, strict=True):
        with about(subject):
            check_columns(own.X, design, owner, named_roles(own))
    found = shared_sources(each, [design for design, _ in designs], has_labels(given.X), compute)
    return [source for source, _ in found]


def open_columns(
    table: Any, plan: ParsedFormula, compute: Compute, weight: str | None = None
) -> Opened:
    """A table or Dataset, for a formula that is already parsed."""
    parts, dtypes = select(Parts(table, None, weight), plan, plan.columns)
    return Opened(cut_blocks(align(parts, compute)), plan, dtypes, weight is not None, "y")


def open_fitted(given: Parts, reader: Reader, owner: str, compute: Compute) -> Blocks:
    """New data, read as a fitted model read its own."""
    X = as_predictors(given.X, not isinstance(reader.design, ColumnDesign))
    given, labelled = given._replace(X=X), has_labels(given.X)
    check_columns(X, reader.design, owner, named_roles(given))
    require_response(given.y, reader.response is not None, reader.target, owner)
    reader = reader.beside(given.y, available_columns(X) if reader.response else ())
    parts, _ = select(given, reader.design, reader.columns)
    source = checked_source(given, parts, align(parts, compute), labelled)
    return Blocks(source, reader, given.w is not None, "y")


def _plan(
    given: Parts, formula: str | None, target: Target, owner: str
) -> ColumnDesign | ParsedFormula:
    X, y, roles = given.X, given.y, named_roles(given)
    if isinstance(y, list | tuple) and len(y) > 1 and is_table(X):
        names = {name for name in available_columns(X) if isinstance(name, str)}
        if all(isinstance(own, str) and own in names for own in y):
            raise ValueError(f"y names {len(y)} columns, and must name one. {SEVERAL_RESPONSES}")
    if formula is None:
        require_response(y, False, target, owner)
        return plain_design(X, y, roles)
    from ..formula.parsing import parse_formula

    parsed = parse_formula(formula, available_columns(X), predictor_columns(X, roles), is_data(y))
    require_response(y, parsed.response is not None, target, owner)
    return parsed


def _response_name(plan: ColumnDesign | ParsedFormula, y: Any) -> str:
    if not isinstance(plan, ColumnDesign) and plan.response is not None:
        return plan.response.text
    # A Dask array's name is its key in the graph, and means nothing to the user.
    name = y if isinstance(y, str | da.Array) else getattr(y, "name", None)
    return name if isinstance(name, str) else "y"


def _vector_names(given: Parts) -> tuple[str, str]:
    """Each argument, with the columns that it names."""

    def named(argument: str, *parts: Any) -> str:
        columns = " or ".join(repr(part) for part in parts if isinstance(part, str))
        return f"{argument} = {columns}" if columns else argument

    weights, clusters = Blocks.vector_names
    return named(weights, given.w), named(clusters, given.clusters, given.other_clusters)


def require_response(y: Any, in_formula: bool, target: Target, owner: str) -> None:
    if y is None and not in_formula and target != "none":
        raise ValueError(
            f"{owner} requires y to be passed, but the target y is None. Pass its values or the "
            "name of its column, or name it in a formula."
        )
