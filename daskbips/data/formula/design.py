"""A formula whose levels and transform states are known, and the matrix it makes of a block.

formulaic lays the matrix out once, from the levels alone. Blocks then fill it in by looking
level codes up in the contrast tables, which costs a fraction of encoding each block afresh.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.parser import types
from formulaic.transforms import C, encode_contrasts
from scipy import sparse

from ...core.types import Array
from ..design import MAX_TERMS, side_by_side
from .expression import Expression
from .values import Level, factorised, missing_inputs, number_columns


@dataclass(frozen=True)
class Factor:
    """An expression with what was learned for it.

    A categorical factor has ``levels``. A numeric one has ``fields`` if it makes several
    columns, which may span the intercept.
    """

    expression: Expression
    states: tuple[dict[str, Any], ...] = ()
    levels: tuple[Level, ...] | None = None
    fields: tuple[str, ...] | None = None
    spans_intercept: bool = False

    @property
    def width(self) -> int:
        return len(self.levels or self.fields or (None,))

    def numbers(self, frame: pd.DataFrame) -> Array:
        if not len(frame):
            return np.empty((0, self.width))
        values = number_columns(self.expression.values(frame, self.states), self.expression)
        missing = missing_inputs(frame, self.expression)
        return np.where(missing[:, None], np.nan, values) if missing.any() else values

    def codes(self, frame: pd.DataFrame) -> tuple[Array, dict[Level, Array]]:
        """Each row's level number, -1 if missing; and the rows of each unseen level, coded 0."""
        local, labels = factorised(self.expression.values(frame, self.states))
        local = np.where(missing_inputs(frame, self.expression), -1, local)
        known = {level: code for code, level in enumerate(self.levels or ())}
        codes = np.array([*(known.get(label, 0) for label in labels), -1])[local]
        strangers = [k for k, label in enumerate(labels) if label not in known]
        present = np.intersect1d(strangers, local).tolist() if strangers else strangers
        return codes, {labels[k]: local == k for k in present[:MAX_TERMS]}


@dataclass(frozen=True)
class _Coded:
    """A factor as one term uses it: a contrast table, or its numeric columns from ``first`` on."""

    index: int
    table: sparse.csr_array | None = None
    first: int = 0


@dataclass(frozen=True)
class FormulaDesign:
    factors: tuple[Factor, ...]
    term_factors: tuple[tuple[int, ...], ...]
    names: tuple[str, ...]
    terms: tuple[str, ...]
    products: tuple[tuple[_Coded, ...], ...]

    @property
    def columns(self) -> Sequence[str]:
        return list(dict.fromkeys(name for f in self.factors for name in f.expression.columns))

    @staticmethod
    def lay_out(factors: Sequence[Factor], term_factors: Sequence[Sequence[int]]) -> FormulaDesign:
        """Have formulaic choose the full-rank coding and name its columns."""
        _check_width(factors, term_factors)
        texts = [factor.expression.text for factor in factors]
        lookups = [types.Factor(text, eval_method="lookup") for text in texts]
        intercept = types.Term([types.Factor("1", eval_method="literal")])
        terms = [types.Term([lookups[k] for k in term]) for term in term_factors]
        spec = ModelSpec(formula=SimpleFormula([intercept, *terms]), output="sparse")
        stand_ins = dict(zip(texts, map(_stand_in, factors), strict=True))
        matrix = spec.get_model_matrix(pd.DataFrame(index=[0]), context=stand_ins)
        names, owners, products = [], [], []
        for term, scoped_terms, columns in matrix.model_spec.structure[1:]:
            names += columns
            owners += [":".join(factor.expr for factor in term.factors)] * len(columns)
            for scoped in scoped_terms:
                uses = [
                    (texts.index(use.factor.factor.expr), use.reduced) for use in scoped.factors
                ]
                products.append(tuple(_coded(k, factors[k], reduced) for k, reduced in uses))
        if len(names) > MAX_TERMS:
            raise _too_wide(max(set(owners), key=owners.count), len(names))
        return FormulaDesign(
            tuple(factors),
            tuple(map(tuple, term_factors)),
            tuple(names),
            tuple(owners),
            tuple(products),
        )

    def matrix(self, X: Any, unused: Callable[[], Array] | None = None) -> Array:
        if not len(X):
            return np.empty((0, len(self.names)))
        values, unseen = [], []
        for factor in self.factors:
            if factor.levels is None:
                values.append(factor.numbers(X))
            else:
                codes, strangers = factor.codes(X)
                values.append(codes)
                unseen += [(factor, level, rows) for level, rows in strangers.items()]
        parts = [
            partial(_product, [_source(coded, values[coded.index]) for coded in product])
            for product in self.products
        ]
        with np.errstate(invalid="ignore", over="ignore"):
            matrix = side_by_side(len(X), len(self.names), parts)
        if unseen:
            # A fit never learns a level that only its dropped rows have.
            used = np.isfinite(matrix).all(axis=1) & ~(unused() if unused else np.False_)
            for factor, level, rows in unseen:
                if (rows & used).any():
                    raise ValueError(
                        f"{factor.expression.text!r} has the level {level!r}, which was not seen "
                        "in fit. Drop those rows, or map the level to a known one or to missing."
                    )
        return matrix


def _stand_in(factor: Factor) -> Any:
    """One made-up row of a factor, from which formulaic learns its kind and its columns."""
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


def _coded(index: int, factor: Factor, reduced: bool) -> _Coded:
    if factor.levels is None:
        return _Coded(index, first=int(reduced))
    table = encode_contrasts(
        pd.Series(factor.levels, dtype=object),
        factor.expression.factor_options().get("contrasts"),
        levels=_levels(factor),
        reduced_rank=reduced,
        output="sparse",
    )
    return _Coded(index, sparse.csr_array(table.__wrapped__, dtype=float))


def _source(coded: _Coded, values: Array) -> Callable[[slice], Array]:
    if coded.table is None:
        return lambda rows: values[rows, coded.first :]
    # The last row is the one that the code -1, for a missing level, picks.
    table = np.vstack([coded.table.toarray(), np.full(coded.table.shape[1], np.nan)])
    return lambda rows: table.take(values[rows], axis=0)


def _product(sources: Sequence[Callable[[slice], Array]], rows: slice) -> Array:
    """All products of one column from each source, the first varying fastest, as formulaic's do."""
    result = sources[0](rows)
    for source in sources[1:]:
        result = (source(rows)[:, :, None] * result[:, None, :]).reshape(len(result), -1)
    return result


def _check_width(factors: Sequence[Factor], term_factors: Sequence[Sequence[int]]) -> None:
    """Refuse a huge interaction before formulaic lists its columns."""
    for term in term_factors:
        least = prod(factors[k].width - (factors[k].levels is not None) for k in term)
        if least > MAX_TERMS:
            raise _too_wide(":".join(factors[k].expression.text for k in term), least)


def _too_wide(widest: str, count: int) -> ValueError:
    return ValueError(
        f"The formula makes at least {count} columns, more than the limit of {MAX_TERMS} terms; "
        f"the widest term is {widest!r}. Remove it, or merge its rarer levels."
    )
