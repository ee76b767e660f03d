"""Candidates for the S estimator on a few dense columns, all refined at once.

As in Fast-S (Salibián-Barrera and Yohai, 2006), they are exact fits to a few random rows. With many
columns hardly any such subset is free of outliers. So least squares is also fitted to some halves
of the rows, one of which is likely to be clean, as in DetS (Hubert et al., 2015).
`examples.reliability.mm` measures what they resist.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..distributions.distribution import weighted_quantile
from ..losses.bisquare import HALF_BREAKDOWN, BisquareLoss
from ..types import Array

_CLEAN, _MISSED = 0.55, 0.01  # subsets suffice, with this share of clean rows, but for this chance
_LEAST_SUBSETS, _MOST_SUBSETS, _MOST_SOLVING = 500, 2000, 3e7
_ROWS_TO_RANK = 250
_CELLS, _MOST_PRODUCTS = 50_000, 2e8  # for each step: the candidates' residuals, and their Grams
_HALVED_COLUMNS = 30
_STAGES = ((2, 10), (4, 3))  # steps, and the candidates that survive them
_FARTHEST = 1e8  # in robust deviations
_UNIT = BisquareLoss(HALF_BREAKDOWN)


def best_changes(Z: Array, y: Array, e: Array, w: Array, share: float, seed: int) -> Array:
    """The best few changes to the intercept and slopes of a fit with residuals ``e``.

    ``Z`` and the response ``y`` are robustly standardised. Rows come by their weights ``w``, so
    those that a draw favours for their leverage get no more say than in the data.
    """
    rng, U = np.random.default_rng(seed), np.column_stack([np.ones(len(Z)), Z])
    U, e = np.clip(U, -_FARTHEST, _FARTHEST), np.clip(e, -1e100, 1e100)
    halves = _halves(np.column_stack([np.clip(y, -_FARTHEST, _FARTHEST), U[:, 1:]]), w)
    coefs = np.vstack([np.zeros(U.shape[1]), _fitted(U, w * halves, e), _exact_fits(U, e, w, rng)])
    scales = _rough_scales(e - coefs @ U.T, w)
    for steps, survivors in _STAGES:
        for _ in range(steps):
            residuals = e - coefs @ U.T
            weights = _each(_UNIT.weights, residuals, scales)
            coefs = coefs + _fitted(U, w * weights, residuals)
            residuals = e - coefs @ U.T
            for _ in range(2):
                losses = _each(_UNIT.values, residuals, scales) @ w / _UNIT.greatest
                scales = np.maximum(scales * np.sqrt(losses / share), 1e-200)
        best = _distinct(np.argsort(scales, kind="stable"), residuals, scales, survivors)
        coefs, scales = coefs[best], scales[best]
    return coefs


def _exact_fits(U: Array, e: Array, w: Array, rng: np.random.Generator) -> Array:
    """The most promising, by the median of some rows' absolute residuals."""
    height, width = U.shape
    needed = np.clip(-np.log(_MISSED) / _CLEAN ** min(width, 50), _LEAST_SUBSETS, _MOST_SUBSETS)
    if not (count := int(min(needed, _MOST_SOLVING / width**3))):
        return np.empty((0, width))
    if height < 10 * width:  # then a subset would often have a row twice
        subsets = np.argsort(rng.standard_exponential((count, height)) / w)[:, :width]
    else:
        subsets = rng.choice(height, (count, width), p=w)
    own = U[subsets].transpose(0, 2, 1)
    coefs = _solved(own @ U[subsets], (own @ e[subsets][..., None])[..., 0])
    few = np.arange(height)
    if height > _ROWS_TO_RANK or np.ptp(w) > 0:
        few = _evenly(w, _ROWS_TO_RANK)
    middle = min((len(few) + width * len(few) // height) // 2, len(few) - 1)
    sizes = np.partition(np.abs(e[few] - coefs @ U[few].T), middle)[:, middle]
    return coefs[np.argsort(sizes, kind="stable")[: _CELLS // height]]


def _evenly(w: Array, count: int) -> Array:
    """Positions at equal steps of the weight."""
    return np.searchsorted(np.cumsum(w), (np.arange(count) + 0.5) / count)


def _halves(V: Array, w: Array) -> Array:
    """Masks: of rows near the middle of ``V``, and on either side along columns and its main axis.

    A clump of under half of the rows lies on one side of a median, so the other side is clean.
    """
    lengths = np.linalg.norm(V, axis=1)
    signs = V / np.maximum(lengths, 1e-300)[:, None]
    axis = np.linalg.eigh(signs.T * w @ signs)[1][:, -1]
    room = int(min(_MOST_PRODUCTS / (2 * V.size * V.shape[1]), _HALVED_COLUMNS))
    lopsided = np.argsort(-np.abs(w @ signs), kind="stable")[: max(room, 1)]
    central = lengths, np.abs(V[:, 0]), np.abs(V).max(axis=1)
    masks = [own <= weighted_quantile(own, w, 0.5) for own in central]
    for along in (V @ axis, *V.T[lopsided]):
        middle = weighted_quantile(along, w, 0.5)
        masks += [along <= middle, along >= middle]
    return np.array(masks)


def _fitted(U: Array, weights: Array, e: Array) -> Array:
    """Least squares under each row of ``weights``."""
    grams = np.array([U.T * own @ U for own in weights]) if U.size > 2000 else None
    grams = U.T * weights[:, None, :] @ U if grams is None else grams
    return _solved(grams, (weights * e) @ U)


def _solved(grams: Array, sums: Array) -> Array:
    """With a ridge, so that a level which some rows lack keeps the effect that it has."""
    grams = grams + np.eye(grams.shape[1]) * (1e-12 * grams + 1e-9 * grams[:, :1, :1] + 1e-200)
    return np.linalg.solve(grams, sums[..., None])[..., 0]


def _rough_scales(residuals: Array, w: Array) -> Array:
    few = np.abs(residuals[:, _evenly(w, min(len(w), _ROWS_TO_RANK))])
    return np.maximum(np.quantile(few, 0.5, axis=1) / 0.6745, 1e-200)


def _each(function: Callable[[Array], Array], residuals: Array, scales: Array) -> Array:
    with np.errstate(over="ignore"):
        return function((residuals / scales[:, None]).ravel()).reshape(residuals.shape)


def _distinct(order: Array, residuals: Array, scales: Array, count: int) -> list[int]:
    """The first in ``order``, but for those on their way to the same minimum as an earlier one."""
    kept: list[int] = []
    few = residuals[:, :: residuals.shape[1] // _ROWS_TO_RANK + 1]
    for k in order[: 10 * count].tolist():
        apart = np.mean(np.abs(few[kept] - few[k]) > 0.25 * scales[k], axis=1)
        if len(kept) < count and (apart > 0.1).all():
            kept.append(k)
    return kept
