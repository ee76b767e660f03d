"""The fits to the groups of one table in memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.algebra.rows import Rows
from ..core.series.fits import COLLINEAR, NOT_CONVERGED, OK, STATUSES, Fits, Method, fit_series
from ..core.types import Array
from ..data.blocks import Reader
from ..data.columns.canonical import TEXT
from ..data.piece import Piece
from ..estimators.rank import RankRegressor
from ..fitting.preparing.data_checks import check_weight_signs
from ..results.tables import COLUMNS
from .keys import Categories, group_numbers, with_coded_keys
from .options import Options, Results, joined

_CELLS_AT_ONCE = 2**19
_MANY_ROWS = 20_000  # the estimator's least subsample
_MANY_PRODUCTS = 2**24  # of rows and pairs of terms: beyond, the estimator's BLAS is the faster


@dataclass(frozen=True)
class GroupFitter:
    """``run`` makes a list of calls."""

    by: list[Any]
    categories: Categories
    weight: str | None
    options: Options
    run: Callable[[Sequence[Callable[[], Results]]], Sequence[Results]]

    def __call__(self, table: pd.DataFrame, reader: Reader) -> pd.DataFrame:
        if not len(table):
            return self.blank(table)
        table = with_coded_keys(table, self.categories)
        order, ends = _grouped(table[self.by])
        names, starts = ["Intercept", *reader.design.names], np.append(0, ends[:-1])
        is_large = _is_large(ends - starts, len(names))
        # A batch holds one large group, or about equally many cells of small ones.
        cells = np.diff(starts * len(names) // _CELLS_AT_ONCE) > 0
        cuts = np.flatnonzero(np.r_[True, cells | is_large[1:] | is_large[:-1], True])
        batch = partial(self.options.results, self._fit, table, reader)
        calls = [
            partial(batch, order[starts[a] : ends[b - 1]], ends[a:b] - starts[a])
            for a, b in pairwise(cuts)
        ]
        return self._long(table[self.by].take(order[starts]), names, joined(self.run(calls)))

    def blank(self, table: pd.DataFrame) -> pd.DataFrame:
        keys = with_coded_keys(table[self.by].iloc[:0], self.categories)
        return self._long(keys, ["Intercept"], self.options.results(Fits.blank, 0, 0))

    def _fit(self, table: pd.DataFrame, reader: Reader, places: Array, ends: Array) -> Fits:
        frame, method = table.take(places), self.options.method
        rows = reader.all_rows(
            Piece(frame, None, None if self.weight is None else frame[self.weight])
        )
        check_weight_signs(int((rows.w < 0).sum()))
        if len(ends) == 1 and _is_large(ends, len(reader.design.names) + 1).all():
            return _fit_large(rows[rows.usable()], reader.design.names, method)
        return fit_series(
            rows.X.toarray(), rows.y, None if self.weight is None else rows.w, ends, method
        )

    def _long(self, keys: pd.DataFrame, names: Sequence[str], found: Results) -> pd.DataFrame:
        group, term = np.divmod(np.arange(len(keys) * len(names)), len(names))
        columns = {
            "term": pd.array(names, TEXT).take(term),
            **{name: found[name].ravel() for name in COLUMNS},
            "n": found["n"][group],
            "status": pd.array(STATUSES, TEXT).take(found["status"].ravel()),
        }
        return keys.take(group).reset_index(drop=True).assign(**columns)


RESULT_COLUMNS = ("term", *COLUMNS, "n", "status")


def _grouped(keys: pd.DataFrame) -> tuple[Array, Array]:
    """The rows in order of their groups, each group's as they came; and where each group ends."""
    codes = group_numbers(keys)
    # SciPy sorts by counting, in a fraction of a stable sort's time.
    rows = sparse.csr_array((np.ones(len(codes), bool), (codes, np.arange(len(codes)))))
    return rows.indices, rows.indptr[1:].astype(np.int64)


def _is_large(sizes: Array, width: int) -> Array:
    return (sizes > _MANY_ROWS) | (sizes * np.minimum(sizes, width) ** 2 > _MANY_PRODUCTS)


def _fit_large(rows: Rows, names: Sequence[str], method: Method) -> Fits:
    """By the estimator itself, which keeps factors sparse; unless it refuses the rows."""
    X: Any = rows.X.toarray() if rows.X.entries is None or not len(rows) else _as_sparse(rows)
    filled = np.flatnonzero(np.ravel((X != 0).sum(axis=0)))
    model = RankRegressor(
        bandwidth=method.bandwidth, kernel=method.kernel, cov_type=method.cov_type, progress=False
    )
    kept = X if len(filled) == X.shape[1] else X[:, filled]
    if not sparse.issparse(kept):  # so that a warning can name its column
        kept = pd.DataFrame(kept, columns=np.array(names, object)[filled], copy=False)
    try:
        model.fit(kept, rows.y, rows.w)
    except ValueError:  # too few rows, or collinear: the compiled solver says which terms
        return fit_series(rows.X.toarray(), rows.y, rows.w, np.array([len(rows)]), method)
    fits, table, places = Fits.blank(1, X.shape[1]), model.coef_table(), np.append(0, filled + 1)
    fits.n[0], fits.status[0] = len(rows), COLLINEAR if model.converged_ else NOT_CONVERGED
    if model.converged_:
        fits.coef[0, places], fits.se[0, places] = table["coef"], table["se"]
        fits.df[0, places], fits.status[0, places] = model.df_, OK
    return fits


def _as_sparse(rows: Rows) -> sparse.csr_array:
    step = max(8 * _CELLS_AT_ONCE // rows.X.shape[1], 1)
    slabs = (rows[start : start + step].X.toarray() for start in range(0, len(rows), step))
    return sparse.vstack([sparse.csr_array(slab) for slab in slabs], format="csr")
