"""Penalised fits to a few columns of all rows, which grow until no other column should enter.

The coordinator holds a *working set* of columns and solves on those. One pass then gives every
column's gradient, and those that break the optimality conditions join the set, as in celer and
skglm. Several fits, such as those of folds, share each pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...core.algebra.rows import Rows
from ...core.distributions.distribution import Distribution
from ...core.distributions.kernels import Kernel
from ...core.distributions.sketch import Grid
from ...core.ranks.bandwidths import Smoothing
from ...core.ranks.penalised import capped_loss, fit_from, unsmoothed
from ...core.ranks.solving import RankSolution
from ...core.solvers.penalties import Penalty
from ...core.types import Array, Sums
from ...data.design import MAX_TERMS
from ...passes.folds import Folds
from ...passes.wide import Residuals, Scoring, Taken, take_columns
from ...running.requests import Steps
from ..ranks.settings import RankSettings
from .candidates import (
    Candidates,
    TooManySlopes,
    as_matrix,
    count_violations,
    room_beside,
    working_set,
)

ROUGH = 0.02
"""Of alpha: the error in the gradient of a fit that is not reported."""
_EXACT = 1e-8
_FEW_ROWS = 5000
_MOST_SETS = 60


@dataclass(frozen=True)
class Trial:
    """A ``solution`` on some ``columns``, to all rows but those of a ``fold``.

    The ``gradient`` there is for all columns, and ``points`` are its residuals.
    """

    fold: int | None
    columns: Array
    solution: RankSolution
    points: Distribution
    gradient: Array

    @property
    def support(self) -> Array:
        return self.columns[self.solution.coef != 0]

    def on(self, columns: Array) -> RankSolution:
        """For ascending columns that include the support."""
        coef, own = np.zeros(len(columns)), self.solution.coef
        coef[np.searchsorted(columns, self.support)] = own[own != 0]
        return replace(self.solution, coef=coef)


class TooManyCells(Exception):
    """The working set's columns of all rows would not fit on the coordinator."""


class WorkingSets:
    """No fit's scale falls below ``least_scale``. It holds at most ``most_columns`` at a time."""

    def __init__(
        self,
        candidates: Candidates,
        taken: Taken,
        ranks: RankSettings,
        folds: Folds,
        most_columns: float,
    ) -> None:
        self.candidates, self.folds, self.least_scale = candidates, folds, 0.0
        self._taken, self._columns, self._most_columns = taken, np.empty(0, int), most_columns
        responses = Distribution.of(taken.rows.y, taken.rows.w)
        self._centre = responses.median()
        self.smoothing: Smoothing = ranks.smoothing(
            replace(responses, e=responses.e - self._centre)
        )

    @staticmethod
    def of(
        candidates: Candidates, ranks: RankSettings, folds: Folds, most_columns: float = np.inf
    ) -> Steps[WorkingSets]:
        taken = yield from take_columns(candidates.blocks, np.empty(0, int), folds)
        return WorkingSets(candidates, taken, ranks, folds, most_columns)

    @property
    def size(self) -> float:
        return self._taken.rows.effective_size

    @property
    def fold_sizes(self) -> Array:
        return np.bincount(self._taken.folds, minlength=self.folds.count)

    def at_zero(self, folds: Sequence[int | None]) -> Steps[list[Trial]]:
        bandwidths = self.smoothing.at(self.smoothing.spread, self.size)
        nothing, start = np.empty(0, int), RankSolution(np.empty(0), bandwidths, True)
        return self._checked([(fold, nothing, start) for fold in folds])

    def solved(
        self, trials: Sequence[Trial], penalty: Penalty, is_exact: bool
    ) -> Steps[list[Trial]]:
        """From these starts. Only those that some column still calls for are solved again."""
        trials, threshold = list(trials), penalty.threshold
        rough = max(ROUGH * min(penalty.alpha, 0.1), _EXACT)
        bound = threshold + (10 * _EXACT if is_exact else rough)
        unsolved = list(range(len(trials)))
        for _ in range(_MOST_SETS):
            sets = [self._working_set(trials[k], penalty) for k in unsolved]
            yield from self._hold(np.unique(np.concatenate(sets)))
            found, are_final = [], []
            for k, columns in zip(unsolved, sets, strict=True):
                own = trials[k]
                # While more columns wait than there is room for, precision would be wasted.
                is_crowded = count_violations(columns, own.gradient, bound) > room_beside(
                    own.support
                )
                are_final.append(not (is_exact and is_crowded))
                tol = _EXACT if is_exact and not is_crowded else rough
                rows = self.rows(columns, own.fold)
                solution = fit_from(
                    own.on(columns), rows, self.smoothing, penalty, tol, self.least_scale
                )
                if np.count_nonzero(solution.coef) > MAX_TERMS and len(own.gradient) > MAX_TERMS:
                    raise TooManySlopes.at(penalty.alpha)
                found.append((own.fold, columns, solution))
            for k, trial in zip(unsolved, (yield from self._checked(found)), strict=True):
                trials[k] = trial
            unsolved = [
                k
                for k, is_final in zip(unsolved, are_final, strict=True)
                if not is_final or count_violations(trials[k].columns, trials[k].gradient, bound)
            ]
            if not unsolved:
                return trials
        return [replace(own, solution=replace(own.solution, converged=False)) for own in trials]

    def finished(self, trial: Trial, penalty: Penalty) -> Trial:
        """Under the kernel that was asked for, however narrow. It must be the last one solved."""
        if not trial.solution.bandwidths.narrow:
            return trial
        rows = self.rows(trial.columns, None)
        return replace(trial, solution=unsmoothed(trial.solution, rows, penalty))

    def held_out_loss(self, trial: Trial, kernel: Kernel) -> Steps[float]:
        yield from self._hold(trial.support, keeps=True)
        is_out = np.flatnonzero(self._taken.folds == trial.fold)
        rows, slopes = self._taken.rows[is_out], self._slopes(trial.columns, trial.solution)
        e = rows.y - self._centre - self._held(trial.support)[is_out] @ slopes
        return capped_loss(
            Distribution.of(e, rows.w), kernel, self.smoothing.spread, rows.effective_size
        )

    def in_user_units(self, columns: Array) -> Steps[Rows]:
        yield from self._hold(columns)
        return replace(self._taken.rows, X=as_matrix(self._held(columns)))

    def rows(self, columns: Array, fold: int | None) -> Rows:
        """Standardised, and with weights that total one."""
        X, rows, scales = self._held(columns), self._taken.rows, self.candidates.scales[columns]
        if fold is not None:
            X, rows = X[is_in := np.flatnonzero(self._taken.folds != fold)], rows[is_in]
        rows, matrix = (
            rows.normalised(),
            as_matrix(X @ sparse.diags_array(scales) if sparse.issparse(X) else X * scales),
        )
        centred = matrix.about(rows.w @ matrix).for_reuse()
        return replace(rows, X=centred, y=rows.y - self._centre)

    def _working_set(self, trial: Trial, penalty: Penalty) -> Array:
        if not penalty.threshold:  # all but the constant ones
            return np.union1d(trial.support, np.flatnonzero(np.abs(trial.gradient) > 1e-14))
        return working_set(trial.support, trial.gradient, penalty.threshold)

    def _hold(self, columns: Array, keeps: bool = False) -> Steps[None]:
        if np.isin(columns, self._columns).all():
            return
        columns = np.union1d(columns, self._columns) if keeps else columns
        if len(columns) > self._most_columns:
            raise TooManyCells
        self._taken = yield from take_columns(self.candidates.blocks, columns, self.folds)
        self._columns = columns

    def _held(self, columns: Array) -> Sums:
        if len(columns) == len(self._columns):
            return self._taken.X
        return self._taken.X[:, np.searchsorted(self._columns, columns)]

    def _slopes(self, columns: Array, solution: RankSolution) -> Array:
        """Those that are not zero, for the columns as they are stored."""
        return (solution.coef * self.candidates.scales[columns])[solution.coef != 0]

    def _checked(
        self, found: Sequence[tuple[int | None, Array, RankSolution]]
    ) -> Steps[list[Trial]]:
        scorings, each, rows = [], [], self._taken.rows
        for fold, columns, solution in found:
            support, slopes = columns[solution.coef != 0], self._slopes(columns, solution)
            fitted, is_in = self._held(support) @ slopes, self._taken.folds != fold
            centre = self._centre - float(fitted @ rows.w / rows.w.sum())
            points = Distribution.of((rows.y - centre - fitted)[is_in], rows.w[is_in])
            kernel = solution.bandwidths.working
            if len(points.e) > _FEW_ROWS:  # so that what travels with each task is small
                grid = Grid.covering(points, min(solution.bandwidths.scale, kernel.bandwidth))
                points = grid.histogram(points.e, points.w)[1].points(grid)
            residuals = Residuals(support, slopes, centre)
            scorings.append(Scoring(residuals, points.e, points.scores(kernel), fold))
            each.append(points)
        gradients = yield from self.candidates.gradients(scorings, self.folds)
        return [
            Trial(*own, points, gradient)
            for own, points, gradient in zip(found, each, gradients, strict=True)
        ]
