"""Each coefficient's degrees of freedom, by Satterthwaite's rule.

A robust variance is a sum of squares, one for each cluster or row. If under the working model the
terms have means ``d`` and their roots have correlations ``r``, the sum varies like a χ² on
``(Σ d)² / Σ Σ r² d d'`` degrees of freedom. So they count the clusters that a coefficient really
rests on: two treated ones give one degree, however many others there are.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..algebra.definite import Definite, floored
from ..compiled import jitable
from ..types import Array
from .working_model import FITTED_EXACTLY, DrawnRows

MANY = 1000
"""With more degrees of freedom than this, the correlations change no test, and are left out."""
_PRODUCTS, _LEAST_TERMS = 2e8, 8  # the correlations' budget; past it, only the largest terms' count
_WIDE, _ENOUGH = 30, 60  # on so many coefficients they are dear, and left out from so many degrees
_MOST_PAIRED = 500
_CLEAR = 6  # about four standard errors of the draw


@jitable
def degrees_of_mean_square(weights: Array, shares: Array, leverages: Array) -> float:
    """Of the residuals' weighted mean square. On equal weights it is ``n - p - 1``.

    Each row has a share of the weight, and stands for rows that have these ``weights`` together.
    """
    left = weights * np.maximum(1 - leverages, 0.0)
    return max(left.sum() ** 2 / ((left * shares).sum() + 1e-300), 1.0)


def degrees_of_freedom(rows: DrawnRows, jacobian: Array) -> Array:
    """For coefficients that are ``jacobian`` times the working ones."""
    if rows.clusters is not None:
        rows, mapping = rows.rewhitened()
        jacobian = jacobian @ mapping
    found = []
    for effects in rows.effects(jacobian):
        terms, squares = _terms(rows, effects)
        for j in np.flatnonzero(squares > 1 / (MANY if len(jacobian) < _WIDE else _ENOUGH)):
            squares[j] += _between_terms(rows, effects[:, j], terms[:, j])
        found.append(squares)
    return 1 / np.clip(np.concatenate(found), 1e-15, 1.0)


def _terms(rows: DrawnRows, effects: Array) -> tuple[Array, Array]:
    """Each cluster's share of each variance, and the sum of those squared in the whole data.

    A row's noise reaches the coefficients times its weight and its ``effects``. With clusters, the
    rows may share noise or not, and whichever gives a coefficient the fewer degrees counts.
    """
    own = effects**2
    own *= (rows.weights * rows.shares)[:, None]
    total = own.sum(axis=0)
    own /= total
    if rows.clusters is None:
        return own, (rows.shares / rows.weights) @ own**2
    terms, of_draw = rows.grouping.sums(own), (1 - rows.probabilities) @ own**2
    squares = np.sum(terms**2, axis=0) - of_draw
    if rho := rows.correlation:
        clear, together, excess = _squared_totals(rows, effects / np.sqrt(total))
        shared = (1 - rho) * terms[:, clear] + rho * together
        found = np.sum(shared**2, axis=0) - (1 - rho**2) * of_draw[clear] - rho**2 * excess
        total = shared.sum(axis=0)
        is_fewer = found > squares[clear] * total**2
        terms[:, clear[is_fewer]] = np.maximum(shared / total, 0)[:, is_fewer]
        squares[clear[is_fewer]] = (found / total**2)[is_fewer]
    return terms, squares


def _squared_totals(rows: DrawnRows, effects: Array) -> tuple[Array, Array, Array]:
    """The columns of ``effects`` whose clusters' totals the draw shows clearly, and their squares.

    Those estimate the whole data's without bias. Last comes the bias of the sum of their squares.
    The corrections are the Poisson draw's cumulants of orders two to four.
    """
    sums, chance, x = rows.grouping.sums, rows.probabilities, effects * rows.weights[:, None]
    totals, noise = sums(x), sums(x * x, unseen := 1 - chance)
    together = totals**2 - noise
    clear = np.flatnonzero(together.sum(axis=0) > _CLEAR * np.linalg.norm(noise, axis=0))
    x, totals, noise = x[:, clear], totals[:, clear], noise[:, clear]
    skew = sums(x * x * x, unseen * (2 - chance))
    excess = np.sum(4 * totals * (totals * noise - skew) - 2 * noise**2, axis=0)
    excess += (unseen * (chance**2 - 6 * chance + 6)) @ (x * x) ** 2
    return clear, together[:, clear], excess


def _between_terms(rows: DrawnRows, effects: Array, terms: Array) -> float:
    """``Σ r² d d'`` over pairs of different terms. Residuals are correlated through the fit."""
    width = rows.X.shape[1] + 1
    count = max(int(_PRODUCTS / width**3), _LEAST_TERMS)
    top = np.argpartition(terms, -count)[-count:] if count < len(terms) else np.arange(len(terms))
    if rows.clusters is None:
        copies = rows.weights[top] / rows.shares[top]
        pulls = np.column_stack([np.ones(len(top)), rows.X[top].toarray()])
        whole = 1 / rows.shares[top]
    else:
        codes, weighted, copies = rows.grouping.codes, rows.weights * effects, np.ones(len(top))
        places = np.full(len(terms), -1)
        places[top] = np.arange(len(top))
        is_top = (places := places[codes]) >= 0
        starts, shape = np.append(0, np.cumsum(is_top)), (len(top), len(codes))
        weights = sparse.csc_array((weighted[is_top], places[is_top], starts), shape)
        totals, whole = rows.totals(weighted)[top], rows.totals(weighted * effects)[top]
        pulls = np.column_stack([totals, rows.X.coding.sums(rows.X.stored_sums(weights), totals)])
    lengths = np.sum(pulls**2, axis=1)
    is_left = lengths < FITTED_EXACTLY * whole
    scales = np.divide(terms[top], whole - lengths, out=np.zeros(len(top)), where=is_left)
    pulls *= np.sqrt(scales)[:, None]
    products = pulls.T @ pulls if len(top) > width else pulls @ pulls.T
    return float(np.sum(products**2) - np.sum((scales * lengths) ** 2 / copies))


def degrees_of_all_slopes(rows: DrawnRows) -> float | None:
    """Hotelling's ``η`` for their joint test, on independent rows that are few enough to pair."""
    if rows.clusters is not None or len(rows.X) > _MOST_PAIRED or (rows.probabilities < 1).any():
        return None
    X, shares, copies = rows.X.toarray(), rows.shares, rows.weights / rows.shares
    root = Definite(floored(rows.X.gram(rows.weights * shares), 0.0)).inverse_root()
    effects, left = X @ root * shares[:, None], 1 - rows.leverages
    scales = np.divide(copies * shares, left, out=np.zeros(len(X)), where=left > 1 - FITTED_EXACTLY)
    pairs = (effects @ effects.T * (1 + X @ X.T)) ** 2
    between = scales @ pairs @ scales - (scales**2 / copies) @ pairs.diagonal()
    q, own = X.shape[1], copies @ np.sum(effects**2, axis=1) ** 2
    return max(float(q * (q + 1) / (2 * (own + between))), 1.0)


def leveraged_variance(rows: DrawnRows) -> tuple[Array, Array]:
    """The working model's covariance, and the same with each cluster's part times its leverage.

    In any direction their ratio is at least one over the degrees of freedom. A cluster's shared
    noise is counted as if its rows had the same predictors.
    """
    variances, rho = rows.weights * rows.shares, rows.correlation
    if rho:
        others = rows.totals(rows.weights)[rows.grouping.codes] - rows.weights * (
            1 - rows.probabilities
        )
        variances = (1 - rho) * variances + rho * rows.weights * others
    variances = variances / variances.sum()
    whole = rows.X.bordered_gram(variances)
    leverages = rows.leverages
    if rows.clusters is not None or rows.is_weighted:
        leverages = variances * rows.squares(Definite(floored(whole, 0.0)).inverse_root())
        if rows.clusters is None:
            leverages *= rows.shares / rows.weights
        else:
            leverages = rows.totals(leverages)[rows.grouping.codes]
    return whole, rows.X.bordered_gram(variances * np.clip(leverages, 0, 1))
