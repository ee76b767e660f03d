"""A formula on a cube: its design, and the fits to one block's series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.series.fits import STATUSES, Fits, fit_series
from ..core.types import Array
from ..data.columns.numbers import as_floats
from ..data.formula.evaluation.design import FormulaDesign
from ..data.formula.evaluation.expression import Expression
from ..data.formula.evaluation.factor import Factor
from ..data.formula.learning.reader import learned_factor, numeric_response
from ..data.formula.parsing import ParsedFormula
from ..data.opening.inputs import open_columns
from ..fitting.preparing.data_checks import check_weight_signs
from ..passes.levels import scan_formula
from ..results.tables import COLUMNS
from ..running.driver import driving
from .options import Options, Results, joined

if TYPE_CHECKING:
    import xarray as xr

_CELLS_AT_ONCE = 2**18


def learn(data: xr.Dataset, formula: ParsedFormula) -> tuple[FormulaDesign, Factor]:
    """Each factor learns from its own variables alone, so ``C(month)`` reads no cube."""
    assert formula.response is not None

    def learned(expression: Expression) -> Factor:
        own = ParsedFormula(None, ((expression,),))
        with driving() as driver:
            opened = open_columns(data, own, driver.compute)
            return learned_factor(expression, driver.run(scan_formula(opened, own))[0])

    factors = formula.factors
    terms = [[factors.index(factor) for factor in term] for term in formula.terms]
    response = numeric_response(learned(formula.response))
    return FormulaDesign.lay_out(list(map(learned, factors)), terms), response


@dataclass(frozen=True)
class BlockFitter:
    """Takes a block of each of the variables ``names``, with the steps last if it ``varies``.

    ``run`` makes a list of calls.
    """

    design: FormulaDesign
    response: Factor
    weight: str | None
    names: tuple[str, ...]
    varies: tuple[bool, ...]
    options: Options
    run: Callable[[Sequence[Callable[[], Results]]], Sequence[Results]]

    def __call__(self, *blocks: Array) -> tuple[Array, ...]:
        """The columns of ``coef_table``, with the terms last; then ``n``, ``scale``, ``status``."""
        arrays = [
            b if varies else b[..., None] for b, varies in zip(blocks, self.varies, strict=True)
        ]
        *cells, steps = np.broadcast_shapes(*(array.shape for array in arrays))
        count, width = int(np.prod(cells)), len(self.design.names)
        flat = {
            name: np.broadcast_to(array, (*cells, steps)).reshape(count, steps)
            if array.size != array.shape[-1]
            else np.broadcast_to(array.reshape(1, -1), (1, steps))
            for name, array in zip(self.names, arrays, strict=True)
        }
        shared = None
        if all(len(flat[name]) == 1 for name in self.design.columns):
            shared = self.design.matrix(_frame(flat, self.design.columns, 0, 1)).toarray()
        size = max(_CELLS_AT_ONCE // max(steps * (width if shared is None else 1), 1), 1)
        starts = range(0, count, size) or [0]
        batch = partial(self.options.results, self._fit, flat, shared)
        found = joined(self.run([partial(batch, a, min(a + size, count)) for a in starts]))
        columns = (found[name].reshape(*cells, width + 1) for name in COLUMNS)
        status = np.array(STATUSES)[found["status"][:, 0]]
        return *columns, *(each.reshape(cells) for each in (found["n"], found["scale"], status))

    def _fit(self, flat: dict[str, Array], shared: Array | None, start: int, stop: int) -> Fits:
        frame = partial(_frame, flat, start=start, stop=stop)
        y = self.response.numbers(frame(self.response.expression.columns))[:, 0]
        if not len(y):
            return Fits.blank(stop - start, len(self.design.names))
        X = self.design.matrix(frame(self.design.columns)).toarray() if shared is None else shared
        w = None
        if self.weight is not None:
            w = as_floats(frame([self.weight])[self.weight], "sample_weight")
            check_weight_signs(int((w < 0).sum()))
        ends = np.arange(1, stop - start + 1) * (len(y) // (stop - start))
        return fit_series(X, y, w, ends, self.options.method)


def _frame(flat: dict[str, Array], names: Sequence[Any], start: int, stop: int) -> pd.DataFrame:
    """Some series, one after another."""
    return pd.DataFrame(
        {
            name: np.tile(flat[name][0], stop - start)
            if len(flat[name]) == 1
            else flat[name][start:stop].ravel()
            for name in names
        },
        copy=False,
    )
