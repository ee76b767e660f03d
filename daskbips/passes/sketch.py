"""The pass that gives the gradient over all pairs: each block sketches its residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.basis import Basis
from ..core.rows import Array, Rows
from ..core.sketch import Grid, Sketch
from ..core.sketch_moments import TabledSums, Tables
from ..core.tiles import residuals, weighted_grams
from ..data.blocks import Blocks
from .runner import Passes, changed_data, found


@dataclass(frozen=True)
class Probe:
    """What a block needs to place its residuals on the grid."""

    centre: Array
    y_centre: float
    slopes: Array
    grid: Grid

    @staticmethod
    def at(basis: Basis, coef: Array, grid: Grid) -> Probe:
        return Probe(basis.centre, basis.y_centre, basis.transform @ coef, grid)

    def residuals(self, rows: Rows) -> Array:
        e = residuals(rows.X, rows.y, self.centre, self.y_centre, self.slopes)
        if np.isnan(e).any():
            raise changed_data()
        return e

    def sketch(self, rows: Rows) -> Sketch:
        return Sketch.of(self.grid.locate(self.residuals(rows)), rows.X, self.centre, rows.w)


def sketch_pass(passes: Passes, name: str, blocks: Blocks, probe: Probe) -> Sketch:
    return found(passes.over_rows(name, blocks, probe.sketch, Sketch.merge))


def variance_pass(
    passes: Passes, name: str, blocks: Blocks, probe: Probe, tables: Tables
) -> tuple[Sketch, TabledSums]:
    """A sketch, and the sums over rows that the Hessian and the covariance need besides."""
    per_block = partial(_variance_block, probe, tables, blocks.weighted)
    sketch, grams, squared = found(passes.over_rows(name, blocks, per_block, _merge))
    return sketch, TabledSums(grams, squared or sketch)


_Sums = tuple[Sketch, Array, Sketch | None]


def _variance_block(probe: Probe, tables: Tables, weighted: bool, rows: Rows) -> _Sums:
    position = probe.grid.locate(probe.residuals(rows))
    return (
        Sketch.of(position, rows.X, probe.centre, rows.w),
        weighted_grams(rows.X, probe.centre, tables.row_weights(position, rows.w))[1],
        Sketch.of(position, rows.X, probe.centre, rows.w**2 + 1e-300) if weighted else None,
    )


def _merge(parts: Sequence[_Sums]) -> _Sums:
    sketches, grams, squared = zip(*parts, strict=True)
    return Sketch.merge(sketches), np.sum(grams, axis=0), squared[0] and Sketch.merge(squared)
