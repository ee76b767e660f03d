"""Columns for every level of a factor, the reference too, as combinations of a model's columns.

A penalty on the model's own columns would pull all levels towards the reference, and so depend on
which level that is.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce
from itertools import product as all_choices

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ....core.types import Array
from .interactions import Coded, Product

Monomial = frozenset[tuple[str, int]]
"""A product of indicators and numbers: each one's factor, and its position in that."""


def every_level(products: tuple[Product, ...]) -> Array | None:
    """The slopes that give each such column, in a column each; None if no level is left out."""
    complete = [Product(tuple(map(_with_reference, own.factors))) for own in products]
    if all(new.width == own.width for new, own in zip(complete, products, strict=True)):
        return None
    expansions = _in_monomials([*products, *complete])
    model, wanted = sparse.hstack(expansions[: len(products)], "csc"), expansions[len(products) :]
    solver, columns = splu((model.T @ model).tocsc()), []
    for own, target in zip(expansions, wanted, strict=False):
        slopes = solver.solve((model.T @ target).toarray())
        if np.abs(model @ slopes - target).max() > 1e-6:  # outside the model, as with some splines
            slopes = solver.solve((model.T @ own).toarray())
        columns.append(slopes)
    return np.hstack(columns).round(9)


def _with_reference(coded: Coded) -> Coded:
    """Treatment and sum contrasts single one level out. Others, such as polynomials, do not."""
    height, width = coded.table.shape
    if coded.factor.levels is None or width != height - 1:
        return coded
    table = coded.table.toarray()
    indicators = table[(np.count_nonzero(table, axis=1) == 1) & (table.sum(axis=1) == 1)]
    if height > 2 and not (len(indicators) == width and indicators.any(axis=0).all()):
        return coded
    return replace(coded, table=sparse.eye_array(height, format="csr"))


def _in_monomials(products: list[Product]) -> list[sparse.csr_array]:
    """Each product's columns in one basis that all share, apart from the constant."""
    places: dict[Monomial, int] = {frozenset(): 0}
    parts = []
    for product in products:
        names, tables = zip(*map(_factor_basis, product.factors[::-1]), strict=True)
        monomials = (frozenset().union(*choice) for choice in all_choices(*names))
        rows = np.array([places.setdefault(monomial, len(places)) for monomial in monomials])
        parts.append((rows, sparse.coo_array(reduce(partial(sparse.kron, format="coo"), tables))))
    return [
        sparse.csr_array((table.data, (rows[table.row], table.col)), (len(places), table.shape[1]))[
            1:
        ]
        for rows, table in parts
    ]


def _factor_basis(coded: Coded) -> tuple[list[Monomial], sparse.csr_array]:
    """A factor's first level is one less the indicators of the others."""
    text, table = coded.factor.expression.text, coded.table.toarray()
    names = [frozenset([(text, k)]) for k in range(len(table))]
    if coded.factor.levels is not None:
        names[0], table[1:] = frozenset(), table[1:] - table[0]
    return names, sparse.csr_array(table)
