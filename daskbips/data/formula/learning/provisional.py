"""A design that a block can use before the formula has learned the levels of all blocks.

A term with factors has an indicator for each combination of the block's own levels. What the block
finds is moved to the columns of more levels as blocks merge, and in the end to the real design's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse

from ....core.algebra.coding import Coding, Layout
from ....core.algebra.recoding import Recoding
from ....core.types import Array
from ...blocks import Reader
from ...columns.kinds import Kind, Level
from ...design import MAX_TERMS
from ...piece import Piece
from ..evaluation.design import FormulaDesign
from ..evaluation.expression import Expression
from ..evaluation.factor import Factor
from ..evaluation.interactions import BlockValues, Coded, Product
from ..evaluation.values import Factorised
from ..parsing import ParsedFormula
from .scan import Scan, as_factor, levels_in, scan_without_data

Term = Sequence[Expression]
_MOST_COLUMNS = 4 * MAX_TERMS  # of indicators; contrasts may leave far fewer


def learns_only_levels(formula: ParsedFormula, dtypes: pd.Series) -> bool:
    plain = (own.parts.is_row_wise and not own.parts.stateful for own in formula.expressions)
    return all(plain) and not formula.absorbed and scan_without_data(formula, dtypes) is None


@dataclass(frozen=True)
class Indicators:
    """The columns of these ``terms`` under some ``levels``. Terms without factors come first."""

    terms: Sequence[Term]
    levels: Mapping[Expression, tuple[Level, ...]]

    @staticmethod
    def of(formula: ParsedFormula, scan: Scan) -> Indicators | None:
        """None if there is no factor, or one has no level, or the columns are too many."""
        levels = {expression: tuple(found.seen) for expression, found in scan.levels.items()}
        terms = sorted(formula.terms, key=lambda term: not levels.keys().isdisjoint(term))
        own = Indicators(terms, levels)
        is_usable = levels and all(levels.values()) and sum(own.widths) <= _MOST_COLUMNS
        return own if is_usable and not scan.disagree else None

    @cached_property
    def widths(self) -> list[int]:
        return [prod(map(self.count, term)) for term in self.terms]

    @cached_property
    def starts(self) -> Array:
        """Each term's first column."""
        return np.cumsum([0, *self.widths[:-1]])

    @property
    def dense(self) -> int:
        return sum(self.levels.keys().isdisjoint(term) for term in self.terms)

    @cached_property
    def layout(self) -> Layout:
        columns, dense = np.arange(sum(self.widths)), self.dense
        owners = np.repeat(self.starts, self.widths)[dense:]
        return replace(Layout.plain(columns[:dense], columns[dense:]), owners=owners)

    def count(self, expression: Expression) -> int:
        return len(self.levels.get(expression, [None]))

    def into(self, wider: Indicators) -> Recoding | None:
        """None if they disagree on what is a factor, or on a level's name."""
        if self.levels.keys() != wider.levels.keys() or not self._are_among(wider.levels):
            return None
        moves = [self._moves(term, term, wider.levels) for term in self.terms[self.dense :]]
        moved = sparse.csr_array(sparse.block_diag(moves, "csr"))
        nothing = sparse.csr_array((moved.shape[0], 0))
        return Recoding(moved, nothing, np.arange(self.dense), Coding(wider.layout))

    def into_design(self, design: FormulaDesign) -> tuple[Recoding, list[int]] | None:
        """Also each term's first column there. None unless each term is one of its products."""
        levels = {f.expression: f.levels for f in design.factors if f.levels is not None}
        products = {frozenset(_expressions(own)): k for k, own in enumerate(design.products)}
        is_alike = len(design.products) == len(self.terms) and levels.keys() == self.levels.keys()
        if not is_alike or products.keys() != set(map(frozenset, self.terms)):
            return None
        if not self._are_among(levels) or any(f.fields is not None for f in design.factors):
            return None
        places = [products[frozenset(term)] for term in self.terms]
        each = []
        for term, place in zip(self.terms[self.dense :], places[self.dense :], strict=True):
            own = design.products[place]
            moves = self._moves(term, _expressions(own), levels)
            each.append(moves if own.is_sparse else moves @ own.table())
        mapping = sparse.csr_array(sparse.block_diag(each, "csr"))
        owners = np.repeat(places[self.dense :], [own.shape[1] for own in each])
        is_entry = np.array([own.is_sparse for own in design.products])[owners]
        entries = np.flatnonzero(is_entry)[np.argsort(owners[is_entry], kind="stable")]
        order = np.argsort(np.append(places[: self.dense], owners[~is_entry]), kind="stable")
        firsts = np.cumsum([0, *(own.width for own in design.products)])[places]
        made = mapping[:, np.flatnonzero(~is_entry)]
        return Recoding(mapping[:, entries], made, order, Coding(design.layout)), firsts.tolist()

    def _are_among(self, levels: Mapping[Expression, Sequence[Level]]) -> bool:
        return all(set(own) <= set(levels[factor]) for factor, own in self.levels.items())

    def _moves(
        self, term: Term, other: Term, levels: Mapping[Expression, Sequence[Level]]
    ) -> sparse.csr_array:
        """From the term's columns to those that it has in an ``other`` order, with more levels."""
        counts = [len(levels.get(factor, [None])) for factor in other]
        strides, places = np.cumprod([1, *counts]), np.zeros(1, np.int32)
        for factor in filter(self.levels.__contains__, term):
            known = {level: k for k, level in enumerate(levels[factor])}
            steps = strides[other.index(factor)] * np.array([known[v] for v in self.levels[factor]])
            places = np.add.outer(steps, places).ravel().astype(np.int32)
        starts = np.arange(len(places) + 1, dtype=np.int32)
        return sparse.csr_array((np.ones(len(places)), places, starts), (len(places), strides[-1]))


class _AllLevels(Product):
    @property
    def is_sparse(self) -> bool:
        return any(coded.factor.levels is not None for coded in self.factors)


@dataclass(frozen=True)
class _OwnDesign(FormulaDesign):
    """For one ``frame``, in which the scan has already ``found`` each row's levels."""

    frame: pd.DataFrame | None = None
    found: Mapping[Expression, Factorised] = field(default_factory=dict)

    def values(self, X: object) -> BlockValues:
        return BlockValues(X, self.found if X is self.frame else {})


def provisional_reader(piece: Piece, formula: ParsedFormula, columns: Indicators) -> Reader:
    """Models with the same predictors get the same design, and so share its matrix."""
    factors = {
        own: replace(as_factor(own, {}, piece.X), levels=columns.levels.get(own))
        for own in formula.factors
    }

    def design() -> FormulaDesign:
        coded = {e: Coded(f, sparse.eye_array(f.width, format="csr")) for e, f in factors.items()}
        products = tuple(_AllLevels(tuple(map(coded.__getitem__, term))) for term in columns.terms)
        names = ("",) * sum(columns.widths)
        found = {e: levels_in(piece, replace(factors[e], levels=None)) for e in columns.levels}
        own = tuple(factors.values()), (), names, names, products, columns.layout
        return _OwnDesign(*own, frame=piece.X, found=found)

    reader = Reader(piece.once((tuple(factors.values()), tuple(columns.terms)), design))
    if formula.response is None:
        return reader
    if formula.y_is_given:
        response = Factor(formula.response, (Kind("numbers"),))
        return replace(reader, response=response, y_is_given=True)
    return replace(reader, response=as_factor(formula.response, {}, piece.X))


def _expressions(product: Product) -> list[Expression]:
    return [coded.factor.expression for coded in product.factors]
