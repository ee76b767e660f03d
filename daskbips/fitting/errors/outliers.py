"""Noticing, from the subsample alone, a group of outliers that moves a slope."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...core.algebra.rows import Rows
from ...core.inference.deviations import LIKELY, SURE, Deviations
from ...core.inference.leverage import RowScores
from ...core.inference.outliers import Refit, least_scale, trimmed_change
from ...core.types import Array
from ...data.columns.names import shortened
from ..estimate import Estimate
from ..preparing.problem import Problem

# A move matters if it is this share of the slope, and so many of the other rows' standard errors.
# Bounded pulls add up to little in a small table, and a bias of one error already spoils a test.
_MOVE, _ERRORS, _BIAS_ERRORS = 0.1, 2.0, 1.0
_UNSEEN = 3.0  # the ratio of all rows' root mean square residual to the subsample's
_DROWNED = 1e8  # a fill value such as 1e36 leaves no digit of the other responses in the residuals
_MOST_REFITS = 3
_SELECTED = 4.0  # standard errors, from which a penalty would keep a slope


class Group(Enum):
    """Why some rows are suspected."""

    LEVERAGE = auto()
    """They are far from the others' fit, and a gap parts their predictors from the others'."""
    RESPONSES = auto()
    """A gap parts their residuals from the others'."""
    UNSEEN = auto()
    """They are not in the subsample, but they make up most of the sum of squares."""
    TAIL = auto()
    """They may be no more than the long tail of skewed residuals."""


@dataclass(frozen=True)
class Outliers:
    """About how many rows are in a ``group``, the ``terms`` that they move, and by how much."""

    group: Group
    count: str
    terms: tuple[str, ...]
    moves: str


@dataclass(frozen=True)
class _Suspects:
    """The mask of a ``group`` of ``far`` rows, and the ``refit`` without them if one was made."""

    group: Group
    far: Array
    refit: Refit | None = None


@np.errstate(all="ignore")
def find_outliers(problem: Problem, slopes: Array, estimate: Estimate) -> Outliers | None:
    drawn, w, is_robust = problem.subsample, problem.rows.w, estimate.is_robust
    if len(w) <= 2 * len(slopes) + 2:
        return None
    e = problem.rows.y - problem.rows.X @ estimate.coef - estimate.location
    start, rows = slopes, Rows(drawn.rows.X, e, w)
    least = max(least_scale(drawn.y, w), estimate.least_scale)
    is_unseen = not is_robust and estimate.scale > _UNSEEN * np.sqrt(w @ e**2) + least
    if not is_robust and np.abs(e).mean() > _DROWNED * Deviations.of(drawn.y, w, least).scale:
        start, rows = np.zeros(len(slopes)), replace(rows, y=problem.rows.y)
    if is_unseen:  # those rows have moved the fit off the drawn ones, so the search starts afresh
        own = Refit.of(rows, np.zeros(len(w), bool), is_robust, least)
        start, rows = start + own.change, replace(rows, y=own.residuals)
    # Trimming knows a dummy by its ties, and taking out the effects has undone those.
    searched = rows.X.dense[:, ~problem.data.design.splines] if estimate.absorbs else rows.X.dense
    found = _search(rows, searched, drawn.y, is_robust, least)
    if is_unseen and (found.group is Group.TAIL or not found.far.any()):
        found = replace(found, group=Group.UNSEEN)
    elif not found.far.any():
        if not (tail := Deviations.of(e, w, least)).leans(w):
            return None
        found = _Suspects(Group.TAIL, tail.far)
    if np.count_nonzero(~found.far) <= 2 * len(slopes):
        return None
    refit = found.refit or Refit.of(rows, found.far, is_robust, least)
    group, errors, without = found.group, refit.errors(least), start + refit.change
    times = _BIAS_ERRORS if is_robust and group is Group.RESPONSES else _ERRORS
    may_move = np.ones(len(slopes), bool)
    if (
        estimate.equations is None
    ):  # a refit also undoes the penalty, which is not those rows' doing
        steps = replace(rows, y=estimate.drawn.scores / (w @ estimate.drawn.curvatures))
        without = without - Refit.of(steps, np.zeros(len(w), bool), False, least).change
        may_move = (slopes != 0) | (np.abs(without) > _SELECTED * errors)
    larger = np.maximum(np.abs(slopes), np.abs(without))
    enough = np.maximum(_MOVE * larger, times * errors)
    moved = may_move & (np.abs(without - slopes) > enough)
    if moved.any() and group is not Group.UNSEEN:
        pull, by_chance = _pulls(w, found.far, estimate.drawn, refit, moved)
        # A rank fit's errors allow for far responses of either sign, so these must lean: by two
        # standard deviations, and by more among many slopes.
        leans = np.sqrt(4 + 2 * np.log(len(slopes))) * (is_robust and group is not Group.LEVERAGE)
        pull *= np.sign(slopes - without)[moved]
        moved[moved] = pull > np.maximum(enough[moved] / 2, leans * by_chance)
    if not moved.any():
        return None
    sizes = np.where(moved, np.abs(without - slopes) / errors, 0.0)
    # Absorbed effects spread a far response over the other rows of its levels.
    count = "some rows" if estimate.absorbs else _row_count(1 / drawn.probability[found.far])
    margins = 2 * errors * np.sqrt(1 - len(w) / problem.data.survey.count)
    return Outliers(group, count, *_moves(problem, slopes, without, margins, sizes))


def _row_count(counts: Array) -> str:
    """For drawn rows that each stand for so many."""
    total = round(counts.sum())
    if 9 * counts @ (counts - 1) > total**2:  # too few were drawn to tell within a third
        return "some rows"
    about = "about " if total > 1 and counts.max() > 1.01 else ""
    return f"{about}{total:,} row{'' if total == 1 else 's'}"


def _search(rows: Rows, searched: Array, y: Array, is_robust: bool, least: float) -> _Suspects:
    """Refit without the suspects until they stay the same. ``rows`` hold the fit's residuals."""
    e, w = rows.y, rows.w
    found = _suspects(e, e - trimmed_change(searched, e, w), w, least)
    if not is_robust and found.group is not Group.LEVERAGE:
        # A code can move a level's least-squares fit so far that all of its rows look wrong.
        codes, chance = Deviations.of(y, w, least).detached(w)
        found = _Suspects(Group.RESPONSES, codes) if chance < SURE else found
    for _ in range(_MOST_REFITS):
        if not (far := found.far).any():
            break
        refit = Refit.of(rows, far, is_robust, least)
        found = _suspects(e, refit.residuals, w, least)
        if (found.far == far).all():
            found = replace(found, refit=refit)
            break
    if found.group is Group.RESPONSES and w @ (found.far & (y == 0)) > w @ found.far / 2:
        return replace(found, group=Group.TAIL)  # zeros are more often true than a code
    return found


def _suspects(e: Array, resistant: Array, w: Array, least: float) -> _Suspects:
    """From the residuals ``e`` of the fit, and those of a ``resistant`` one."""
    residuals = Deviations.of(resistant, w, least)
    if not (far := residuals.far).any():
        return _Suspects(Group.TAIL, far)
    detached, chance = residuals.detached(w)
    detached &= chance < LIKELY
    # The two fits part most at rows whose predictors are extreme in the direction that matters.
    extreme, apart = Deviations.of(e - resistant, w, 0.1 * residuals.scale).detached(w)
    clump = far & extreme & (apart < LIKELY)
    is_sure = np.count_nonzero(clump) > 1 or chance < SURE
    if is_sure and w @ clump > max(w @ extreme, w @ detached) / 2:
        return _Suspects(Group.LEVERAGE, clump)
    return _Suspects(Group.RESPONSES if chance < SURE else Group.TAIL, detached)


def _pulls(
    w: Array, far: Array, own: RowScores, refit: Refit, columns: Array
) -> tuple[Array, Array]:
    """How far the ``far`` rows' scores pull some slopes, and would with random signs.

    The rest of a move comes of a penalty, of the draw, or of the refit's other loss.
    """
    kept = w * ~far
    pulls = (w * (own.scores - w @ own.scores))[far] * kept.sum() / (kept @ own.curvatures)
    inverse, outer = refit.inverse[columns], refit.X[np.flatnonzero(far)]
    pull = inverse @ (pulls @ outer)
    return pull, np.sqrt(np.sum(inverse @ outer.gram(pulls**2) * inverse, axis=1))


def _moves(
    problem: Problem, slopes: Array, without: Array, margins: Array, sizes: Array
) -> tuple[tuple[str, ...], str]:
    """Each moved term once, with its slope of the largest size, and the largest first.

    ``margins`` are how far the draw may have put the slopes ``without`` the outliers.
    """
    terms, moves = list(problem.data.design.terms), dict[str, str]()
    for j in np.argsort(-sizes)[: np.count_nonzero(sizes)].tolist():
        if terms[j] not in moves:
            slope = "the slope" if terms.count(terms[j]) == 1 else "one slope"
            new, old = (float(f"{own[j]:.3g}") for own in (without, slopes))
            margin = f" ± {float(f'{margins[j]:.2g}'):,g}" if margins[j] > abs(new) / 50 else ""
            moves[terms[j]] = (
                f"{slope} of {terms[j]!r} would be about {new:,g}{margin}, not {old:,g}"
            )
    return tuple(moves), shortened(list(moves.values()), 4, "; ")
