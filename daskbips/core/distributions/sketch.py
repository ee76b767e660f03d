"""Residuals binned on a grid that all blocks share, so that blocks' summaries add up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..algebra.basis import Basis
from ..algebra.coding import PLAIN, Coding
from ..algebra.entries import add_rows, binned_entries, scaled_rows
from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import compiled, inlined, jitable
from ..lanes import add_row, fetch, padded
from ..types import Array, Sums
from .distribution import Distribution, SortedResiduals

_PER_OCTAVE = 256
NODE_SPACING = 1 / _PER_OCTAVE  # at most, relative to the scale plus the distance from the centre
_OCTAVES = 40
_MIDDLE = _PER_OCTAVE * _OCTAVES
_SPAN = 2 * _MIDDLE + 2  # nodes for each centre
_BITS_OF_ONE = 1023 << 52
_MAX_CENTRES = 8
_BATCH, _BATCH_CELLS = 256, 2**12


@dataclass(frozen=True)
class Grid:
    """Nodes at 256 even steps per power of two of ``|e - centre| / scale + 1``, up to 2⁴⁰.

    A residual is placed about the nearest of the ``centres``.
    """

    centres: Array
    scale: float

    @staticmethod
    def covering(points: Distribution, scale: float) -> Grid:
        """A grid about the median, and about any far cluster, such as a sentinel code makes.

        Far from its centre a grid is coarse. Rows coded -9999 would all share one cell there,
        and the pairs among them, which count in the gradient, would be lost.
        """
        grid = Grid(np.array([points.median()]), scale)
        while len(grid.centres) < _MAX_CENTRES:
            cell = grid.locate(points.e).astype(np.int64)
            far = np.abs(cell % _SPAN - _MIDDLE) > 4 * _PER_OCTAVE
            crowded = far & (np.bincount(cell)[cell] >= 4)
            mass = np.bincount(cell, points.w * crowded)
            if mass.max() < 1e-3:
                break
            members = points.e[cell == mass.argmax()]
            grid = Grid(np.append(grid.centres, members[len(members) // 2]), scale)
        return grid

    def locate(self, e: Array) -> Array:
        """Each residual's node number, plus its fraction of the way to the next node."""
        return _locate(e, self.centres, self.scale)

    def histogram(self, e: Array, w: Array) -> tuple[Array, Sketch]:
        """`Sketch.of` for residuals that are known, without any predictors."""
        return Sketch.of(Matrix(np.empty((len(e), 0))), e, w, 0.0, np.empty(0), self)

    def span(self, numbers: Array, distance: float) -> Array:
        """Every node from the first of ``numbers`` to the last, and a ``distance`` beyond."""
        end, margin = (
            len(self.centres) * _SPAN,
            int(_PER_OCTAVE * np.log2(1 + distance / self.scale)),
        )
        return np.arange(max(numbers[0] - margin, 0), min(numbers[-1] + 1 + margin, end))

    def nodes(self, numbers: Array) -> tuple[Array, Array]:
        """The residual at each node, and the spacing there."""
        centre, signed = numbers // _SPAN, numbers % _SPAN - _MIDDLE
        octave, step = np.divmod(np.abs(signed), _PER_OCTAVE)
        size = np.ldexp(self.scale, octave)
        distance = size * (1 + step / _PER_OCTAVE) - self.scale
        return self.centres[centre] + np.sign(signed) * distance, size / _PER_OCTAVE


@dataclass(frozen=True)
class Sketch:
    """The filled nodes' ``numbers``, with their sums of ``w`` and of ``w`` times the stored row."""

    numbers: Array
    w: Array
    wx: Sums

    @staticmethod
    def of(
        X: Matrix, y: Array, w: Array, y_centre: float, coef: Array, grid: Grid
    ) -> tuple[Array, Sketch]:
        """Each row's position, and the sketch that splits it between the two nodes around that."""
        y, y_centre, slopes = X.dense_problem(y, y_centre, coef)
        position, line = np.empty(len(y)), (X.shift, y_centre, slopes)
        mass, sums = _bin(X.dense, y, w, *line, grid.centres, grid.scale, position=position)
        filled = np.flatnonzero(mass > 0)
        sums = sums[filled, : X.dense.shape[1]]
        if X.entries is not None:
            sums = binned_entries(X.entries, position, w, filled, sums)
        return position, Sketch(filled, mass[filled], sums)

    @staticmethod
    def merge(sketches: Sequence[Sketch]) -> Sketch:
        each = np.concatenate([sketch.numbers for sketch in sketches])
        numbers = np.flatnonzero(np.bincount(each))
        w = np.bincount(each, np.concatenate([sketch.w for sketch in sketches]))[numbers]
        places = [np.searchsorted(numbers, sketch.numbers) for sketch in sketches]
        return Sketch(numbers, w, add_rows([s.wx for s in sketches], places, len(numbers)))

    def weights_times(self, factor: float) -> Sketch:
        """The weights alone, scaled."""
        return Sketch(self.numbers, factor * self.w, np.empty((len(self.w), 0)))

    def on(self, numbers: Array) -> Sketch:
        """The sums at these of its nodes."""
        if len(numbers) == len(self.numbers):
            return self
        slots = np.searchsorted(self.numbers, numbers)
        return Sketch(numbers, self.w[slots], self.wx[slots])

    def order(self, grid: Grid) -> Array:
        """The permutation that sorts the nodes by residual."""
        if len(grid.centres) == 1:
            return np.arange(len(self.numbers))
        return np.argsort(grid.nodes(self.numbers)[0], kind="stable")

    def points(self, grid: Grid) -> Distribution:
        order = self.order(grid)
        e, width = grid.nodes(self.numbers[order])
        return Distribution(e, self.w[order] / self.w.sum(), width)

    def residuals(self, grid: Grid, coding: Coding = PLAIN) -> SortedResiduals:
        """The nodes as sorted residuals. ``coding`` is that of the rows that were binned."""
        w = np.maximum(self.w, np.finfo(float).tiny)
        means = scaled_rows(self.wx, 1 / w) if sparse.issparse(self.wx) else self.wx / w[:, None]
        X = Matrix.of_sums(means, coding)
        return SortedResiduals(
            self.points(grid), X if len(grid.centres) == 1 else X[self.order(grid)]
        )

    def table(self, grid: Grid, values: Array) -> Array:
        """Values at the sorted nodes, laid out by node number for `interpolate`."""
        table = np.zeros(self.numbers[-1] + 2)
        table[self.numbers[self.order(grid)]] = values
        return table


@dataclass(frozen=True)
class Binning:
    """Places rows on a grid by their residuals ``(y - y_centre) - (x - centre)ᵀ slopes``."""

    centre: Array
    y_centre: float
    slopes: Array
    grid: Grid

    @staticmethod
    def at(basis: Basis, coef: Array, grid: Grid) -> Binning:
        return Binning(basis.centre, basis.y_centre, basis.transform @ coef, grid)

    def place(self, rows: Rows) -> tuple[Array, Sketch]:
        X = rows.X.about(self.centre)
        return Sketch.of(X, rows.y, rows.w, self.y_centre, self.slopes, self.grid)

    def sketch(self, rows: Rows) -> Sketch:
        return self.place(rows)[1]


@compiled
def interpolate(table: Array, position: Array) -> Array:
    """The table's value at each position, or at its nearest end."""
    values, last = np.empty(len(position)), len(table) - 1
    for i in range(len(position)):
        place = min(max(position[i], 0.0), last)
        k = min(int(place), last - 1)
        values[i] = table[k] + (place - k) * (table[k + 1] - table[k])
    return values


@inlined
def _steps(offset: float, scale: float) -> float:
    """A piecewise linear logarithm: the bits of a float, read as an integer.

    The exponent counts the doublings and the mantissa the even steps within one.
    """
    z = abs(offset) / scale + 1.0
    z = z if z < 2.0**_OCTAVES else 2.0**_OCTAVES  # also keeps a NaN within the grid
    steps = (np.float64(z).view(np.int64) - _BITS_OF_ONE) * (_PER_OCTAVE / 2.0**52)
    return _MIDDLE + np.copysign(steps, offset)


@jitable
def _place(e: Array, centres: Array, scale: float, position: Array) -> None:
    if len(centres) == 1:  # this loop vectorises
        centre = centres[0]
        for i in range(len(position)):
            position[i] = _steps(e[i] - centre, scale)
        return
    for i in range(len(position)):
        nearest = 0
        for c in range(1, len(centres)):
            if abs(e[i] - centres[c]) < abs(e[i] - centres[nearest]):
                nearest = c
        position[i] = nearest * _SPAN + _steps(e[i] - centres[nearest], scale)


@compiled
def _locate(e: Array, centres: Array, scale: float) -> Array:
    position = np.empty(len(e))
    _place(e, centres, scale, position)
    return position


@compiled
def _bin(
    X: Array,
    y: Array,
    w: Array,
    centre: Array,
    y_centre: float,
    slopes: Array,
    centres: Array,
    scale: float,
    position: Array,
) -> tuple[Array, Array]:
    """Each row comes from memory once. A NaN residual adds no weight.

    Three short loops over a batch are a quarter faster than one long one, whose steps wait on
    each other.
    """
    n, p = X.shape
    size, mass = min(_BATCH_CELLS // (p + 1) + 1, _BATCH), np.zeros(len(centres) * _SPAN)
    z, e = np.zeros((size, padded(p))), np.empty(size)
    sums = np.empty((len(mass), padded(p)))  # most stay empty, so each is cleared on first use
    for start in range(0, n, size):
        batch = slice(start, start + size)
        rows, responses, weights, places = X[batch], y[batch], w[batch], position[batch]
        for i in range(len(rows)):
            fitted = 0.0
            for j in range(p):
                z[i, j] = x = rows[i, j] - centre[j]
                fitted += x * slopes[j]
            e[i] = (responses[i] - y_centre) - fitted
        _place(e, centres, scale, places)
        for i in range(len(rows)):
            fetch(X, start + size + i, 1)
            below = np.uint64(places[i])  # unsigned, so that numba omits its negative-index branch
            above = below + np.uint64(1)
            if mass[below] == 0:
                sums[below] = 0.0
            if mass[above] == 0:
                sums[above] = 0.0
            weight = weights[i] if e[i] == e[i] else 0.0
            upper = weight * (places[i] - below)
            lower = weight - upper
            mass[below] += lower
            mass[above] += upper
            add_row(sums, np.int64(below), lower, z, i)
            add_row(sums, np.int64(above), upper, z, i)
    return mass, sums
