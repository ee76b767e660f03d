"""A formula whose levels and transform states are known, and the matrix it makes of a block.

formulaic lays the matrix out once, from the levels alone. Blocks then supply only level codes and
numbers, which costs a fraction of encoding each block afresh.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.parser import types
from formulaic.transforms import C, encode_contrasts
from scipy import sparse

from ....core.algebra.coding import Coding, Layout
from ....core.algebra.matrix import Matrix
from ....core.types import Array
from ...absorbed import Absorbed
from ...columns.canonical import UNSEEN_REMEDY
from ...columns.kinds import Level, as_level
from ...design import side_by_side
from .factor import Factor
from .interactions import BlockValues, Coded, Product, entries_of, layout_of
from .omissions import Omissions, Omitted
from .width import count_columns


@dataclass(frozen=True)
class FormulaDesign:
    """``all_names`` and ``all_terms`` include the columns that are among the ``omissions``."""

    factors: tuple[Factor, ...]
    term_factors: tuple[tuple[int, ...], ...]
    all_names: tuple[str, ...]
    all_terms: tuple[str, ...]
    products: tuple[Product, ...]
    layout: Layout | None
    omissions: Omissions | None = None
    absorbed: tuple[Absorbed, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self._kept(np.array(self.all_names, object)))

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(self._kept(np.array(self.all_terms, object)))

    @property
    def term_names(self) -> list[str]:
        """One for each of the ``term_factors``."""
        return [_term_name([self.factors[k] for k in term]) for term in self.term_factors]

    def omitting(self, omitted: Sequence[Omitted]) -> FormulaDesign:
        omissions = Omissions(tuple(omitted), len(self.all_names), self.layout)
        return replace(self, omissions=omissions if omitted else None)

    @property
    def columns(self) -> Sequence[str]:
        names = [name for factor in self.factors for name in factor.expression.columns]
        return list(dict.fromkeys([*names, *(name for a in self.absorbed for name in a.columns)]))

    @staticmethod
    def lay_out(factors: Sequence[Factor], term_factors: Sequence[Sequence[int]]) -> FormulaDesign:
        """Have formulaic choose the full-rank coding and name its columns."""
        count_columns(factors, term_factors)
        texts = [factor.expression.text for factor in factors]
        lookups = [types.Factor(text, eval_method="lookup") for text in texts]
        intercept = types.Term([types.Factor("1", eval_method="literal")])
        terms = [types.Term([lookups[k] for k in term]) for term in term_factors]
        spec = ModelSpec(formula=SimpleFormula([intercept, *terms]), output="sparse")
        stand_ins = dict(zip(texts, map(_stand_in, factors), strict=True))
        matrix = spec.get_model_matrix(pd.DataFrame(index=[0]), context=stand_ins)
        names, owners, products = [], [], []
        for term, scoped_terms, columns in matrix.model_spec.structure[1:]:
            own = [factors[texts.index(factor.expr)] for factor in term.factors]
            names += [_column_name(name, own) for name in columns]
            owners += [_term_name(own)] * len(columns)
            for scoped in scoped_terms:
                uses = [
                    (texts.index(use.factor.factor.expr), use.reduced) for use in scoped.factors
                ]
                products.append(Product(tuple(_coded(factors[k], reduced) for k, reduced in uses)))
        return FormulaDesign(
            tuple(factors),
            tuple(map(tuple, term_factors)),
            tuple(names),
            tuple(owners),
            tuple(products),
            layout_of(products),
        )

    @property
    def splines(self) -> Array:
        return self._having(lambda factor: factor.is_spline_basis)

    @property
    def are_generated(self) -> Array:
        """Mask of the columns for levels or B-splines, which a user cannot remove one by one."""
        return self._having(lambda factor: factor.levels is not None or factor.spline is not None)

    def _having(self, test: Callable[[Factor], bool]) -> Array:
        has_one = [any(test(c.factor) for c in product.factors) for product in self.products]
        return self._kept(np.repeat(has_one, [product.width for product in self.products]))

    def _kept(self, values: Array) -> Array:
        return values if self.omissions is None else values[self.omissions.kept]

    @property
    def levels(self) -> dict[str, list[Level]]:
        return {f.expression.text: list(f.levels) for f in self.factors if f.levels is not None}

    @property
    def references(self) -> dict[str, Level]:
        """A reference level is zero in all of its factor's columns."""
        found = {}
        for coded in (coded for product in self.products for coded in product.factors):
            zero = np.flatnonzero(abs(coded.table).sum(axis=1) == 0)
            if coded.factor.levels is not None and len(zero) == 1:
                found[coded.factor.expression.text] = coded.factor.levels[zero[0]]
        return found

    def knows(self, X: Any) -> Array:
        each = [own.knows(X) for own in self.factors] + [own.knows(X) for own in self.absorbed]
        known = np.logical_and.reduce(each)
        if self.omissions is not None and known.any():
            known[known] = ~self.omissions.undetermined(self._whole(self.values(X[known])))
        return known

    @cached_property
    def _measured(self) -> list[Factor]:
        """The numeric factors, without those such as ``I(x**2)`` beside ``x``.

        They lie on a curve, and no ellipsoid describes that.
        """
        numeric = [factor for factor in self.factors if factor.quantity_count]
        seen: set[str] = set()
        kept = []
        for factor in sorted(
            numeric, key=lambda f: (len(f.expression.columns), len(f.expression.text))
        ):
            if not seen.issuperset(factor.expression.columns):
                seen.update(factor.expression.columns)
                kept.append(factor)
        return [factor for factor in numeric if any(factor is other for other in kept)]

    @property
    def quantity_count(self) -> int:
        return sum(factor.quantity_count for factor in self._measured)

    def quantities(self, X: Any, matrix: Matrix) -> Matrix:
        columns = [factor.quantities(X) for factor in self._measured]
        return Matrix(np.where(matrix.is_finite()[:, None], np.hstack(columns), np.nan))

    def cells_per_row(self, X: Any) -> float:
        return sum(product.cells_per_row for product in self.products)

    def matrix(self, X: Any, unused: Callable[[], Array] | None = None) -> Matrix:
        if not len(X):
            return Matrix(np.empty((0, len(self.names))))
        matrix = self._whole(values := self.values(X))

        def used() -> Array:
            """A fit never learns a level that only its dropped rows have."""
            return matrix.is_finite() & ~(unused() if unused else np.False_)

        for factor, level, rows in values.unseen:
            if (rows & used()).any():
                raise factor.unseen(level, X)
        if self.omissions is None:
            return matrix
        if (odd := self.omissions.undetermined(matrix)).any() and (odd := odd & used()).any():
            row = slice(odd.argmax(), odd.argmax() + 1)
            column = self.omissions.most_at_odds(matrix[row].toarray()[0])
            raise self._unseen_combination(self.all_terms[column], X.iloc[row])
        return self.omissions.reduced(matrix)

    def values(self, X: Any) -> BlockValues:
        return BlockValues(X, {})

    def _whole(self, values: BlockValues) -> Matrix:
        dense = [product for product in self.products if not product.is_sparse]
        rest = [product for product in self.products if product.is_sparse]
        height, width = len(values.frame), sum(product.width for product in dense)
        with np.errstate(invalid="ignore", over="ignore"):
            return Matrix(
                side_by_side(height, width, [product.dense(values) for product in dense]),
                entries_of(rest, values) if rest else None,
                Coding(self.layout),
            )

    def _unseen_combination(self, term: str, row: pd.DataFrame) -> ValueError:
        own = self.term_factors[self.term_names.index(term)]
        columns = dict.fromkeys(name for k in own for name in self.factors[k].expression.columns)
        values = " and ".join(f"{name} = {as_level(row[name].iloc[0])!r}" for name in columns)
        return ValueError(
            f"{term!r} has no estimate for a row with {values}: that combination was not seen in "
            f"fit. {UNSEEN_REMEDY}"
        )


def _term_name(factors: Sequence[Factor]) -> str:
    """As it was written, when ``i(a, b)`` was one factor."""
    inside = {own for factor in factors for own in factor.expression.factors[1:]}
    return ":".join(f.expression.text for f in factors if f.expression not in inside)


def _column_name(name: str, factors: Sequence[Factor]) -> str:
    for factor in factors:
        if (indicator := factor.expression.parts.indicator) is not None:
            name = name.replace(f"{factor.expression.text}[", f"{indicator.label}[", 1)
    return name


def _stand_in(factor: Factor) -> Any:
    """One made-up row of a factor, from which formulaic learns its kind and its columns."""
    if factor.indicated:  # as numbers, so that formulaic leaves its coding alone
        levels = [_levels(factor)[k] for k in factor.indicated]
        shown = [str(own).removesuffix(".0" * isinstance(own, float)) for own in levels]
        return FactorValues({level: np.ones(1) for level in shown}, kind="numerical")
    if factor.levels is not None:
        contrasts = factor.expression.factor_options().get("contrasts")
        return C(pd.Series(factor.levels[:1], dtype=object), contrasts, levels=_levels(factor))
    if factor.fields is None:
        return np.ones(1)
    return FactorValues(
        {field: np.ones(1) for field in factor.fields},
        kind="numerical",
        spans_intercept=factor.spans_intercept,
        drop_field=factor.fields[0],
    )


def _levels(factor: Factor) -> list[Any]:
    return list(factor.levels or ())


def _coded(factor: Factor, reduced: bool) -> Coded:
    if factor.indicated:
        return Coded(factor, sparse.eye_array(factor.width, format="csr")[:, factor.indicated])
    if factor.levels is None:
        # The columns are the last of the numbers: a spline, or a reduced factor, omits the first.
        height = factor.width if factor.spline is None else factor.spline.size
        width = factor.width - reduced
        return Coded(factor, sparse.eye_array(height, width, k=width - height, format="csr"))
    table = encode_contrasts(
        pd.Series(factor.levels, dtype=object),
        factor.expression.factor_options().get("contrasts"),
        levels=_levels(factor),
        reduced_rank=reduced,
        output="sparse",
    )
    return Coded(factor, sparse.csr_array(table.__wrapped__, dtype=float))
