"""The loss on the pairs within groups, as rounds evaluate it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.algebra.definite import Definite, floored
from ...core.distributions.kernels import Kernel
from ...core.inference.sandwich import Moments
from ...core.solvers.conjugate import Solved
from ...core.types import Array
from ...fitting.estimate import Estimate
from ...fitting.preparing.data_checks import check_response_size
from ...fitting.rounds.objective import Forecast, Objective, Rounds, Step
from ...running.requests import Steps
from .bandwidth import Bandwidth
from .derivatives import Local, Point, Sums
from .panels import Panels
from .projection import Projected

_DAMPING, _LEAST_DAMPING = 0.2, 0.01  # the first is for each scale that the last step moved
_CALM = 0.2  # scales; a longer step may not be the last to change the scale
_ALIKE = 0.9  # the ratio of two bandwidths whose losses can be compared
_OVERSHOOT, _MOST_RETREATS = 0.5, 30  # the first is of the loss's slope at a step's start
# Shares of the squared error that the effects' solver may leave, in a step and in an exact fit.
_ROUGH, _EXACT = 1e-3, 1e-18
_LEFT = 0.15  # of a step, at most, as an error
_EFFECTS_TOL = 5  # in ``tol``, for the root mean square of the effects' errors


@dataclass(frozen=True)
class PanelEvaluation:
    """The loss at ``values``, the coefficients and then the effects, and Newton's ``direction``.

    After a step that overshot, ``values`` fall short of the round's ``coef``. The ``gain`` is the
    loss's slope along the direction. Each effect's step is held to about its ``reach``.
    """

    coef: Array
    values: Array
    local: Local
    direction: Array
    gain: float
    reach: Array
    is_ready: bool
    moments: Moments
    scale: float
    length_scale: float
    is_sharp: bool = False

    @property
    def bandwidth(self) -> float:
        return self.local.kernel.bandwidth if self.local.kernel else np.inf


class WithinGroups(Objective[PanelEvaluation]):
    """The coefficients are the slopes. The groups' effects cancel, and the others ride along.

    Without a ``bandwidth`` the loss is least squares. Every step is Newton's, under all of the
    data's Hessian, so no subsample is drawn until ``finish`` measures the errors.
    """

    def __init__(
        self,
        panels: Panels,
        projected: Projected,
        bandwidth: Bandwidth | None,
        tol: float,
        finish: Callable[[Rounds[PanelEvaluation], Array, float], Steps[Estimate]],
    ) -> None:
        self.panels, self.projected, self.bandwidth = panels, projected, bandwidth
        self.tol, self._finish, self._first_scale = tol, finish, 0.0
        self.transform, self.resolution = projected.whitening, 1e-300
        self.start = np.zeros(len(self.transform))

    @property
    def size(self) -> float:
        return self.panels.count - self.panels.parts

    def evaluate(
        self,
        name: str,
        coef: Array,
        forecast: Forecast[PanelEvaluation] | None,
        with_moments: bool,
    ) -> Steps[PanelEvaluation]:
        last = forecast.last if forecast else None
        values = np.append(self.start, np.zeros(len(self.panels.crossed)))
        values = values if last is None else last.values + last.direction
        if self.bandwidth is None:
            at = yield from self._least_squares(name, coef, values, last is not None)
        else:
            at = yield from self._ranks(self.bandwidth, name, coef, values, last)
        self._first_scale = self._first_scale or at.scale
        return at

    def newton_step(self, at: PanelEvaluation, precision: float) -> tuple[Step, PanelEvaluation]:
        width = len(at.coef)
        errors = at.direction[:width] * (0.0 if self.bandwidth is None else _LEFT)
        return Step((at.values + at.direction)[:width] - at.coef, errors), at

    def outdates_moments(self, at: PanelEvaluation, step: Step) -> bool:
        return not at.is_ready

    def estimate(self, rounds: Rounds[PanelEvaluation]) -> Steps[Estimate]:
        at = rounds.evaluation
        return self._finish(rounds, at.values + at.direction, self._first_scale)

    def _least_squares(
        self, name: str, coef: Array, values: Array, is_second: bool
    ) -> Steps[PanelEvaluation]:
        """The second round mends what rounding left of the first's large effects."""
        local = Local(Point.of(self.projected.projection, values), None)
        sums = yield from local.sums(name, self.panels, self.projected.projection)
        check_response_size(scale := np.sqrt(sums.squared_scores / self.panels.weight))
        tolerance = _EXACT * sums.squared_scores
        direction, is_solved = yield from self._direction(local, sums, 0.0, tolerance)
        rest = is_solved and (is_second or not len(self.panels.crossed)), self._moments(sums)
        return PanelEvaluation(coef, values, local, direction, 0.0, np.empty(0), *rest, scale, 1.0)

    def _ranks(
        self,
        bandwidth: Bandwidth,
        name: str,
        coef: Array,
        values: Array,
        last: PanelEvaluation | None,
    ) -> Steps[PanelEvaluation]:
        links, width, move = self.projected.links, len(coef), self._move(last)
        is_calm = last is not None and move < _CALM * last.scale
        yield from bandwidth.follow(Point.of(self.projected.projection, values), is_calm)
        self.resolution, h = bandwidth.least_scale / np.sqrt(self.size), bandwidth.working.bandwidth
        # While residuals are mostly misfit, reweighting is nearly exact and Newton's step too long.
        damping = float(np.clip(_DAMPING * move / bandwidth.scale, _LEAST_DAMPING, 1))
        values, local, sums = yield from self._search(
            name, values, bandwidth.working, damping, last
        )
        pulls, reach = sums.pull[width:], np.full(len(links.degrees), 4 * h)
        if last is not None:
            reach = _next_reach(last.reach, (values - last.values)[width:], pulls, h)
        own = links.degrees * sums.curvatures / links.others
        ridge, unit = np.maximum(np.abs(pulls) / reach - own, 0), self._unit_gain(sums, bandwidth)
        least = unit * (self.tol / 10) ** 2
        direction, _ = yield from self._direction(local, sums, ridge, least, _ROUGH)
        gain = float(sums.pull @ direction)
        is_near = _LEFT**2 * gain <= unit * (_EFFECTS_TOL * self.tol) ** 2 * (links.free + width)
        is_ready = bandwidth.is_final and is_near
        if bandwidth.is_settled and not bandwidth.is_final:
            errors = np.linalg.norm(self.transform, axis=1) * bandwidth.scale / np.sqrt(self.size)
            slopes, step = (self.transform @ each[:width] / errors for each in (values, direction))
            if np.abs(step).max() < self.tol / 2:
                bandwidth.narrow(slopes + step, self.tol)
        rest = is_ready, self._moments(sums), bandwidth.scale, max(h, bandwidth.scale)
        return PanelEvaluation(coef, values, local, direction, gain, reach, *rest)

    def _search(
        self, name: str, values: Array, kernel: Kernel, damping: float, last: PanelEvaluation | None
    ) -> Steps[tuple[Array, Local, Sums]]:
        """Evaluate at the last step's end, and retreat along it while the loss rises steeply."""
        projection, retreats = self.projected.projection, 0
        while True:
            local = Local(Point.of(projection, values), kernel, damping)
            sums = yield from local.sums(name, self.panels, projection)
            # Under a much narrower kernel, the last step's slope is no measure of this one.
            if last is None or kernel.bandwidth < _ALIKE * last.bandwidth or last.gain <= 0:
                return values, local, sums
            ratio = sums.pull @ last.direction / last.gain
            if ratio >= -_OVERSHOOT or retreats == _MOST_RETREATS:
                return values, local, sums
            share = max(1 / (1 - ratio), 0.1)  # where the loss's slope would be zero if straight
            values = last.values + share * (values - last.values)
            damping, retreats = min(4 * damping, 1.0), retreats + 1

    def _unit_gain(self, sums: Sums, bandwidth: Bandwidth) -> float:
        """The gain of a step that moves one coefficient by its standard error."""
        curvature = sums.curvature / self.panels.weight
        noise = sums.squared_scores / sums.curvature + curvature * bandwidth.least_scale**2
        return noise * self.panels.weight / self.panels.count

    def _move(self, last: PanelEvaluation | None) -> float:
        """About how far the last step moved the residuals."""
        if last is None:
            return np.inf
        return float(np.sqrt(max(last.gain, 0) * last.length_scale / self.panels.weight))

    def _direction(
        self,
        local: Local,
        sums: Sums,
        ridge: Array | float,
        tolerance: float,
        share: float = 0.0,
    ) -> Steps[Solved]:
        """The slopes are eliminated, and the effects solved for to a ``share`` of their gain."""
        hessian = Definite(floored(sums.hessian, 0.0))
        own, rest = np.split(sums.pull, [len(sums.hessian)])
        targets, links = (rest - sums.side @ hessian.solve(own))[:, None], self.projected.links
        solving = local.effects(self.panels, links, sums, targets, ridge, tolerance, share, hessian)
        effects, is_solved = yield from solving
        return Solved(
            np.append(hessian.solve(own - sums.side.T @ effects[:, 0]), effects), is_solved
        )

    def _moments(self, sums: Sums) -> Moments:
        """Rough ones, which tell when to stop."""
        noise = sums.squared_scores / self.panels.weight / self.size
        return Moments(sums.hessian / self.panels.weight, noise * np.eye(len(sums.hessian)))


def _next_reach(reach: Array, steps: Array, pulls: Array, bandwidth: float) -> Array:
    """Where the loss is flat, an effect's steps grow until it passes its minimum, then halve."""
    passed, moves = steps * pulls < 0, np.abs(steps)
    shorter = np.minimum(reach, np.maximum(moves / 2, bandwidth / 2))
    return np.where(passed, shorter, np.maximum(reach, 4 * moves))
