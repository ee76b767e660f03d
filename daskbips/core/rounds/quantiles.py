"""The data's residual quantiles after a step, from a sketch that was made before it.

The sketch knows how far each node's rows move on average, and the subsample shows how widely they
scatter about that. This is nearly exact for distinct residuals. It is not where many rows are
equal, as in a table of counts and dummies, since they all move together. So blocks also return
their distinct rows near each quantile, if those are few, and these are followed exactly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ..algebra.matrix import Matrix
from ..algebra.rows import Rows
from ..compiled import compiled
from ..distributions.distribution import Distribution, SortedResiduals
from ..distributions.sketch import Grid, Sketch
from ..types import Array

_NEIGHBOURHOOD = 0.4  # in residual scales: the subsample's rows that show the scatter at a quantile
_WHOLLY = 9.0  # standard deviations


@dataclass(frozen=True)
class Quantile:
    """A ``value`` and the standard deviation of its ``error``."""

    value: float
    error: float


@dataclass(frozen=True)
class Quantiles:
    """The ``nodes`` of a sketch, the rows among them that are ``held``, and a ``sample``.

    The rows' ``y`` are their residuals before the step. Their weights are shares of the data's.
    """

    grid: Grid
    sketch: Sketch
    nodes: SortedResiduals
    held: Rows | None
    sample: Rows
    size: float

    def after(self, step: Array) -> Moved:
        points, held = self.nodes.points, self.held
        w, moved = points.w, points.w * self.nodes.moves(step)
        if held is not None:
            moves = -(held.X @ step)
            own_w, own_moved = self._binned(held, moves)
            w, moved, held = w - own_w, moved - own_moved, replace(held, y=held.y + moves)
        rest = w > 1e-9 * points.w
        w, means = np.where(rest, w, 0.0), np.divide(moved, w, out=np.zeros(len(w)), where=rest)
        scatter = self.sample.y, self.sample.w, -(self.sample.X @ step)
        nodes = Rows(self.nodes.X, points.e + means, w)
        return Moved(points, nodes, held, scatter, self.grid.scale, self.size)

    def _binned(self, rows: Rows, moves: Array) -> tuple[Array, Array]:
        """The rows' weight at each of the sorted nodes, and their weighted moves."""
        own = Sketch.of(Matrix(moves[:, None]), rows.y, rows.w, 0.0, np.zeros(1), self.grid)[1]
        numbers = self.sketch.numbers[self.sketch.order(self.grid)]
        w, moved = (
            np.bincount(own.numbers, sums, self.sketch.numbers[-1] + 1)[numbers]
            for sums in (own.w, own.wx[:, 0])
        )
        return w, moved


@dataclass(frozen=True)
class Moved:
    """The residuals after a step: the ``held`` rows', and those of the ``rest`` by their nodes.

    ``nodes`` has all of them before it.
    """

    nodes: Distribution
    rest: Rows
    held: Rows | None
    sample: tuple[Array, Array, Array]
    scale: float
    size: float

    def parts(self) -> list[Rows]:
        filled = self.rest[self.rest.w > 0]
        return [filled] if self.held is None else [filled, self.held]

    def quantile(self, level: float) -> Quantile:
        rough = float(self.nodes.quantile(level))
        spreads, centres = self._spreads(rough), self.rest.y - rough
        held, cumulative = self._held_steps
        held = held - rough

        def share_below(value: float) -> float:
            exact = cumulative[np.searchsorted(held, value, "right")]
            return float(exact + _blurred_share(float(value), centres, spreads, self.rest.w))

        def crossing(share: float) -> float:
            low, high = -(width := 4 * spreads.min()), width
            for _ in range(600):
                if share_below(low) < share < share_below(high):
                    excess = lambda value: share_below(value) - share  # noqa: E731
                    return float(brentq(excess, low, high, xtol=1e-10 * width, disp=False))
                low, high = 4 * low, 4 * high
            return 0.0

        # Between two rows the distribution is flat, and the quantile is the middle of that.
        margin = min(0.1 / self.size, level / 2, (1 - level) / 2)
        value = (crossing(level - margin) + crossing(level + margin)) / 2
        below = ndtr((value - centres) / spreads)
        noise = min(np.sqrt(self._lumps() @ (below * (1 - below))), level / 2, (1 - level) / 2)
        if noise <= margin:
            return Quantile(rough + value, 0.0)
        error = (crossing(level + noise) - crossing(level - noise)) / 2
        return Quantile(rough + value, error)

    @cached_property
    def _held_steps(self) -> tuple[Array, Array]:
        """The held rows' sorted residuals, and their weight before each and after the last."""
        if self.held is None:
            return np.empty(0), np.zeros(1)
        order = np.argsort(self.held.y)
        return self.held.y[order], np.append(0.0, np.cumsum(self.held.w[order]))

    def _spreads(self, value: float) -> Array:
        """The standard deviation of each node's moves, from a line fitted about ``value``.

        It is at least the nodes' spacing, so that no result depends on where they fall.
        """
        e, w, moves = self.sample
        radius = _NEIGHBOURHOOD * self.scale
        near = np.flatnonzero(np.abs(e - value) < radius)
        assert self.nodes.width is not None
        if len(near) < 2:
            return self.nodes.width
        e, w, moves = e[near] - value, w[near] / w[near].sum(), moves[near]
        moves = np.clip(moves - Distribution.of(moves, w).median(), -radius, radius)
        squares, offsets = (moves - w @ moves) ** 2, e - w @ e
        slope = (w * offsets) @ squares / (w @ offsets**2 + 1e-2 * radius**2)
        line = w @ squares + slope * (np.clip(self.nodes.e - value, -radius, radius) - w @ e)
        return np.maximum(np.sqrt(np.maximum(line, 0)), self.nodes.width)

    def _lumps(self) -> Array:
        """The squared weights of each node's groups of equal rows, as its roughness shows them."""
        density = np.pad(self.rest.w / self.nodes.width, 1, "edge")
        # Under linear binning, a second difference has 8/3 of the variance of a plain count.
        return (np.diff(density, 2) * self.nodes.width) ** 2 * (3 / 8)


@compiled
def _blurred_share(value: float, centres: Array, spreads: Array, w: Array) -> float:
    """The weight below a value, of normal laws. Most of them lie wholly to one side."""
    share = 0.0
    for i in range(len(w)):
        if value - centres[i] > _WHOLLY * spreads[i]:
            share += w[i]
        elif not centres[i] - value > _WHOLLY * spreads[i]:
            share += w[i] * math.erfc((centres[i] - value) / spreads[i] / math.sqrt(2)) / 2
    return share
