"""How wide each round's band is, and whether it was wide enough."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.forms import FittedErrors, shares_along
from ...core.quantiles.band import Band
from ...core.quantiles.densities import Windows, curvature
from ...core.types import Array
from .settling import QuantileProblem, Start

_MOST_CELLS = 2**23  # in a band: 64 MB
_Z = 4.0  # a band's margin, in errors of the fit that it is about
_QUIET = 0.01  # of the usual noise; the first band holds the windows of rows that are so quiet
_ROUGH = 0.15
_MOST_CUT = 0.03  # of the windows' weight, by the band's edge


@dataclass(frozen=True)
class BandPlan:
    """A row's margin in the band is its fitted value's error under the covariance ``margins``.

    The band is open on the ``side`` of the tail if the start was for a less extreme quantile. The
    ``hessian`` and the ``windows`` are the best known so far.
    """

    margins: Array
    side: int
    hessian: Array
    windows: Windows

    @staticmethod
    def first(posed: QuantileProblem, start: Start) -> BandPlan:
        problem, residuals = posed.problem, posed.residuals(start.coef)
        unseen = 1 - problem.subsample.probability
        drawn = problem.rows.X.bordered_gram(problem.weights**2 * unseen)
        windows = posed.windows(residuals, start.quantile, drawn + posed.design_meat)
        hessian = curvature(residuals, windows, tol=_ROUGH).hessian
        variance = start.quantile * (1 - start.quantile)
        of_draw = replace(windows, meat=variance * drawn).covariance(hessian)
        windows = replace(windows, meat=variance * posed.design_meat)
        margins = _Z**2 * of_draw + 4 * windows.reach(hessian, _QUIET)
        return BandPlan(
            margins, int(np.sign(posed.loss.quantile - start.quantile)), hessian, windows
        )

    def following(self, hessian: Array, windows: Windows, errors: Array) -> BandPlan:
        """About a fit that is off by draws such as these ``errors``."""
        margins = 4 * (windows.reach(hessian) + _Z**2 * errors @ errors.T / errors.shape[1])
        return BandPlan(margins, self.side, hessian, windows)

    def widened(self, direction: Array, distance: float) -> BandPlan:
        """For a minimum that lies beyond the band, and at most so far."""
        far = direction * (distance / np.linalg.norm(direction))
        return replace(self, margins=4 * self.margins + np.outer(far, far))

    def band(self, posed: QuantileProblem, coef: Array) -> Band:
        """Thinned, if the subsample shows that it would not fit in memory."""
        problem, candidate = posed.problem, posed.candidate(coef)
        drawn, errors = problem.subsample, FittedErrors.of(self.margins, problem.basis.transform)
        band, X = Band(errors, posed.scored.bandwidth, self.side), candidate.predictors(drawn.rows)
        most = max(_MOST_CELLS / (X.cells_per_row + 3), len(drawn))
        if problem.data.survey.count <= most:
            return band
        places, distances = band.members(X, candidate.residuals(drawn.rows))
        chances = drawn.probability[places]
        return band.thinned(distances, drawn.rows.w[places] * chances, 1 / chances, most)

    def outcome(
        self, posed: QuantileProblem, change: Array, hessian: Array, windows: Windows
    ) -> tuple[Array, bool]:
        """After a ``change``: the error from rows outside the band, and if it holds the windows.

        Such rows have changed sides about in proportion to how far the fit has left the band.
        """
        rows = posed.problem.rows
        X, moves = rows.X, rows.X @ change[1:] + change[0]
        room = FittedErrors.of(self.margins, X.coding.transform)(X)
        room += self.side * moves if self.side else -np.abs(moves)
        missed = X.bordered_total(rows.w * np.sign(moves) * np.maximum(-room, 0))
        inside = np.clip(room / windows.half_widths_of(X, hessian), -1, 1)
        cut = (2 - 3 * inside + inside**3) / 4  # what Epanechnikov's kernel has beyond that
        if cut.max() > _MOST_CUT:
            whole, directions = np.eye(len(change)), posed.problem.basis.jacobian.T
            cut = shares_along(X.bordered_gram(rows.w * cut), whole, directions)
        return missed, bool(cut.max() <= _MOST_CUT)
