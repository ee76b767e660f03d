"""The MM fit to the subsample, and working coordinates that wild rows have no part in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.algebra.basis import Basis
from ...core.algebra.rows import Rows
from ...core.distributions.distribution import Distribution
from ...core.inference.leverage import unit_leverages
from ...core.losses.bisquare import BisquareLoss
from ...core.losses.candidate import Candidate
from ...core.resistant.barring import BARRED, Bar, BarringCandidate, are_foreign
from ...core.resistant.columns import NumericColumns, basis_of, closeness, wild_limit
from ...core.resistant.descent import m_estimate, s_estimate
from ...core.resistant.scale import MScale
from ...core.resistant.search import Search
from ...core.types import Array
from ...fitting.preparing.data_checks import check_spread
from ...fitting.preparing.preparation import Prepared
from ...fitting.preparing.problem import Problem
from ...passes.draw import Subsample

_EXACT, _ROUGH = 1e-7, 0.02  # standard errors
_RESOLUTION = 1e-11  # of the response's spread
_FEWEST_WILD, _BY_CHANCE, _STEERING = 10, 0.25, 0.2  # rows; a share of them; one slope's leverage


@dataclass(frozen=True)
class MMProblem:
    """A ``problem`` whose predictors are white, with these ``deviations``, in the rows that count.

    The loss's ``cutoff`` is in scales, which ``scale`` finds. The fit of least scale
    ``is_overruled`` if the drawn rows with ``wild`` predictors have captured it. With a ``bar``,
    such rows get no weight.
    """

    problem: Problem
    deviations: Array
    cutoff: float
    scale: MScale
    numeric: NumericColumns
    wild: Array
    is_overruled: bool
    bar: Bar | None

    def loss(self, scale: float) -> BisquareLoss:
        return BisquareLoss(self.cutoff * scale)

    def candidate(self, loss: BisquareLoss, coef: Array) -> Candidate:
        plain = Candidate.at(loss, self.problem.basis, coef)
        return plain if self.bar is None else BarringCandidate(**vars(plain), bar=self.bar)

    def residuals(self, coef: Array) -> Array:
        rows = self.problem.rows
        e = rows.X.residuals(rows.y, coef[0], coef[1:])
        return e if self.bar is None else np.where(self.wild, BARRED, e)


@dataclass(frozen=True)
class Resistant:
    """The S estimator's coefficients, and the ``scale`` of its residuals."""

    coef: Array
    scale: float


@dataclass(frozen=True)
class Start:
    coef: Array
    resistant: Resistant
    converged: bool


def started(data: Prepared, drawn: Subsample, cutoff: float) -> tuple[MMProblem, Start]:
    """If the subsample is all of the data, the start is the exact fit."""
    # In an order of their own, so that random subsets do not depend on how the rows are stored.
    order = _canonical_order(drawn)
    rows, counts = drawn.rows[order].normalised(), 1 / drawn.variance_factors[order]
    response, numeric = Distribution(rows.y, rows.w), NumericColumns.of(rows, data.design.splines)
    distances = numeric.distances(rows.X)
    limit, close = wild_limit(distances, rows.w), rows.w * closeness(distances)
    basis, deviations = basis_of(rows, close, response.median())
    least, wild = _least_scale(response, basis.y_centre), distances > limit
    scale = MScale.of(rows.w / counts, counts, data.width + 1, least)
    search = Search(rows, basis, deviations, numeric, limit, scale, data.drawing.seed)
    tol = (_EXACT if drawn.is_everything else _ROUGH) / np.sqrt(len(rows))
    resistant, is_overruled = search.best(tol)
    fit, bar = m_estimate(search.working, resistant, cutoff, tol, least), None
    if _steer_by_chance(search.working, wild, fit.residuals, cutoff * fit.scale):
        barred = replace(search.working, y=np.where(wild, BARRED, search.working.y))
        resistant, bar = s_estimate(barred, resistant.coef, scale, tol), Bar(numeric, limit)
        fit = m_estimate(barred, resistant, cutoff, tol, least)
    counted = rows.w * (np.abs(fit.residuals) < cutoff * fit.scale)
    own, deviations = basis_of(rows, counted + 1e-9 * close, basis.y_centre)
    coef, first = (_rebased(each.coef, basis, own) for each in (fit, resistant))
    found = numeric, wild[np.argsort(order)], is_overruled, bar
    posed = MMProblem(Problem.of(data, drawn, own), deviations, cutoff, scale, *found)
    return posed, Start(coef, Resistant(first, fit.scale), fit.converged and resistant.converged)


def _steer_by_chance(rows: Rows, wild: Array, e: Array, cutoff: float) -> bool:
    """Whether few of the ``wild`` rows are within the ``cutoff``, but have much leverage."""
    near = wild & (np.abs(e) < cutoff)
    if wild.sum() < _FEWEST_WILD or not 0 < rows.w @ near < _BY_CHANCE * (rows.w @ wild):
        return False
    leverage = float(rows.w[near] @ unit_leverages(rows.X[np.flatnonzero(near)]))
    return leverage > _STEERING and are_foreign(rows.y[wild], e[wild], rows.w[wild])


def _canonical_order(drawn: Subsample) -> Array:
    """By the response, and where that ties by the predictors."""
    order = np.argsort(drawn.y)
    if np.diff(drawn.y[order]).all():
        return order
    mixture = np.random.default_rng(0).random(drawn.rows.X.shape[1])
    return np.lexsort((drawn.rows.w, drawn.rows.X.predictions(mixture), drawn.y))


def _least_scale(response: Distribution, centre: float) -> float:
    """A smaller one is rounding error."""
    others = response.e != centre
    spread = abs(centre) or 1.0
    if others.any():
        spread = Distribution.of(np.abs(response.e[others] - centre), response.w[others]).median()
    check_spread(spread)
    return _RESOLUTION * spread + 3e-17 * abs(centre)


def _rebased(coef: Array, old: Basis, new: Basis) -> Array:
    slopes = old.transform @ coef[1:]
    location = coef[0] + (new.centre - old.centre) @ slopes
    return np.append(location, np.linalg.solve(new.transform, slopes))
