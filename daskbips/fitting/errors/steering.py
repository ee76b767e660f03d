"""Noticing, from the subsample alone, rows that steer the fit by predictors or by responses."""

from __future__ import annotations

import numpy as np

from ...core.inference.leverage import RowScores
from ...core.inference.steering import FarRows, is_extreme, large_shares, moves_without
from ...core.types import Array
from ...data.columns.names import shortened
from ...results.doubts import Doubt
from ..estimate import Estimate
from ..preparing.problem import Problem
from .covariance import Equations
from .outliers import Group, Outliers, find_outliers

STEERED = "A few rows steer the fit"

# Far rows steer if the slope would change by this share, and by so many standard errors, without
# them. Less is asked if they hold nearly all of its curvature, and nothing if they are also few.
_MOVE, _SIGNIFICANT, _SUGGESTIVE, _NEARLY_ALL, _FEW = 0.25, 4.0, 2.5, 0.9, 10
# One row steers with this share of the curvature, plus an allowance for few rows, up to a limit.
_SHARE, _ALLOWANCE, _MOST = 0.3, 40, 0.8


def steering_doubts(problem: Problem, slopes: Array, estimate: Estimate) -> list[Doubt]:
    findings = _far_values(problem, slopes, estimate.drawn)
    if estimate.equations is not None:
        findings = {**_lone_rows(problem, estimate.drawn, estimate.equations), **findings}
    texts = [shortened(list(findings.values()), 4, "; ")] if findings else []
    terms, doubts = [problem.data.design.terms[j] for j in findings], []
    found = find_outliers(problem, slopes, estimate) if estimate.is_central else None
    if found is not None and found.group is Group.LEVERAGE:
        terms += found.terms
        texts.append(
            f"without {found.count}, far from the rest in the predictors and off their fit, "
            f"{found.moves}"
        )
    elif found is not None:
        doubts.append(_far_responses(found, estimate))
    if not texts:
        return doubts
    return [_steering(problem, estimate, "; ".join(texts), tuple(dict.fromkeys(terms))), *doubts]


def _steering(problem: Problem, estimate: Estimate, text: str, terms: tuple[str, ...]) -> Doubt:
    remedy = "take a logarithm of a skewed column"
    if problem.data.blocks.reader.bounds is None:
        remedy += f", or {estimate.how_to_bound}"
    if estimate.absorbs:
        text += " (with the absorbed effects taken out)"
    errors = " and their errors" * (estimate.equations is not None)
    message = (
        f"{STEERED}: {text}. The slopes{errors} may be far off. Mend those values if "
        f"they are wrong, {remedy}."
    )
    if estimate.is_central and not estimate.absorbs:
        message += " MMRegressor ignores rows that are off the others' fit."
    return Doubt("steering", message, terms, warns=True)


def _far_responses(found: Outliers, estimate: Estimate) -> Doubt:
    other = "" if estimate.is_robust else ", or fit RankRegressor, which they pull less"
    ignoring = "" if estimate.absorbs else " MMRegressor ignores such rows."
    if found.group is Group.TAIL:
        message = (
            f"The residuals have a long tail: without {found.count} in it, {found.moves}. If the "
            f"response is skewed, try its logarithm{other}."
        )
        return Doubt("outliers", message, found.terms)
    rows = f"{found.count}, far from the fit to the rest"
    if found.group is Group.UNSEEN:
        rows = "a few rows, too rare to be in the subsample"
    message = (
        f"Far responses move the fit: without {rows}, {found.moves}. Look at the largest "
        "residuals for a code for missing or a wrong unit. Mend or drop those rows, or add a term "
        f"that explains them{other}.{ignoring}"
    )
    return Doubt("outliers", message, found.terms, warns=True)


def _far_values(problem: Problem, slopes: Array, scores: RowScores) -> dict[int, str]:
    """The slopes that would move much without the rows that are far out in some column."""
    drawn, names = problem.subsample, problem.data.design.names
    splines = problem.data.design.splines
    found = [own for own in drawn.far_rows if not splines[_model_columns(problem, own)].any()]
    far = np.zeros(len(drawn.rows), bool)
    for own in found:
        far[own.rows] = True
    if not found or np.count_nonzero(~far) <= 2 * len(slopes):
        return {}
    owners = [_model_columns(problem, own) for own in found]
    columns = np.unique(np.concatenate(owners))
    rows = drawn.rows.reweighted(problem.rows.w)
    moves = moves_without(rows, far, scores, columns)
    larger = np.maximum(np.abs(slopes[columns]), np.abs(slopes[columns] + moves.change))
    dominated = moves.shares > _NEARLY_ALL
    noise = np.where(dominated, _SUGGESTIVE, _SIGNIFICANT) * moves.errors
    moved, findings = np.abs(moves.change) > np.maximum(_MOVE * larger, noise), {}
    for own, candidates in zip(found, owners, strict=True):
        counts = 1 / drawn.probability[own.rows]
        steered = columns[moved | (dominated & (counts.sum() <= _FEW))]
        for j in np.intersect1d(candidates, steered)[:1].tolist():
            findings[j] = _finding(names[j], own.values, counts)
    return findings


def _finding(name: str, values: Array, counts: Array) -> str:
    typical = np.quantile(values, 0.5, method="inverted_cdf", weights=counts)
    if round(counts.sum()) == 1:
        return f"1 row has {name!r} far from its other values, at {typical:.6g}"
    many = f"{'about ' if counts.max() > 1.01 else ''}{counts.sum():,.0f}"
    return f"{many} rows have {name!r} far from its other values, typically at {typical:.6g}"


def _model_columns(problem: Problem, far: FarRows) -> Array:
    """Those that a stored column adds to. A reference level's takes from all of its term's."""
    layout = problem.subsample.rows.X.coding.layout
    if layout is None:
        return np.array([far.column])
    if far.column < len(layout.dense):
        return layout.dense[[far.column]]
    row, terms = far.column - len(layout.dense), np.array(problem.data.design.terms)
    columns = layout.table[[row]].indices
    return columns if len(columns) else np.flatnonzero(terms == terms[layout.owners[row]])


def _lone_rows(problem: Problem, scores: RowScores, equations: Equations) -> dict[int, str]:
    """The slopes of numeric columns whose curvature, and so whose error, one row mostly sets."""
    stored, names = problem.subsample.rows.X, problem.data.design.names
    layout, transform = stored.coding.layout, problem.basis.transform
    columns = np.arange(len(transform)) if layout is None else layout.dense
    curvatures = equations.shares * scores.curvatures
    if not len(columns) or not curvatures.any():
        return {}
    least = min(_SHARE + _ALLOWANCE / problem.rows.effective_size, _MOST)
    X, squares, bread = problem.rows.X, problem.unit_leverages, equations.bread[1:, 1:]
    rows, shares = large_shares(X, squares, curvatures, bread, transform[columns], least)
    largest, by_row = shares.max(axis=0, initial=0), {}
    splines = problem.data.design.splines
    for k in np.argsort(largest)[np.sort(largest) > least].tolist():
        row = int(rows[shares[:, k].argmax()])
        if not splines[columns[k]] and is_extreme(stored.dense[:, k], problem.rows.w, row):
            by_row[row] = k  # a row is named once, for its largest share
    return {
        int(columns[k]): f"1 row, with {names[columns[k]]!r} at {stored.dense[row, k]:.6g}, sets "
        f"{min(largest[k], 1):.0%} of that slope's precision"
        for row, k in by_row.items()
    }
