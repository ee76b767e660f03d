"""What a reader of an MM fit must be told: that it fits one value, or leaves out a group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...core.distributions.distribution import weighted_quantile
from ...core.resistant.columns import WILD
from ...core.types import Array
from ...data.columns.names import shortened
from ...fitting.errors.finding import Finding
from ...fitting.preparing.problem import Problem
from ...results.doubts import TIED, Doubt
from .start import MMProblem

_NEARLY_HALF = 0.4
_FAR_PREDICTORS = "far predictors"
_FEW, _NEARLY_ALL = 10, 0.9  # rows, which any fit reports; a share of a column's variance


def exact_fit(posed: MMProblem, scale: float, weights: Array) -> Iterator[Finding]:
    """``weights`` are the drawn rows' in the fit. A tie of under half can capture it too."""
    problem, w = posed.problem, posed.problem.rows.w
    every, y = np.ones(problem.data.width + 1, bool), problem.subsample.y
    value = weighted_quantile(y, w * weights, 0.5)
    is_tied = bool((w * weights) @ (y == value) > (w @ weights) / 2)
    tie = f"{w @ (y == value):.0%} of the response is {value:.10g}"
    remedy = "Fit the other rows apart, or use LeastSquaresRegressor or QuantileRegressor."
    if scale <= 10 * posed.scale.least:
        text = (
            f"The fit is exact for {w @ (weights > 0):.0%} of the rows{f' ({tie})' * is_tied}, "
            "so the scale is zero and any other row counts as an outlier. The standard errors of "
            f"{{}} are zero too, and mean nothing. {remedy}"
        )
        yield Finding("exact fit", every, text, warns=True)
    elif is_tied and np.count_nonzero(y == value) > 2 * len(every):
        text = (
            f"Most of the fit's weight is on one value: {tie}. It takes most other values for "
            f"outliers, which pulls the slopes to zero and shrinks the errors of {{}}. {remedy}"
        )
        yield Finding(TIED, every, text, warns=True)


def far_predictors(posed: MMProblem, counts: Array) -> Iterator[Doubt]:
    """``counts`` marks the drawn rows that have any weight."""
    yield from _clumps(posed, counts)
    if posed.bar is not None:
        message = (
            f"{posed.problem.rows.w @ posed.wild:.1%} of the rows have a predictor far from the "
            "rest, and most of them are off the fit. The others are likely near it by chance, so "
            "they get no weight either."
        )
        yield Doubt(_FAR_PREDICTORS, message)
    elif posed.is_overruled:
        message = (
            "Another fit has a smaller scale, as it passes through rows whose predictors are far "
            "from the rest. This one fits the other rows clearly better, and was taken instead. If "
            "those far values are true, take their logarithm or a spline."
        )
        yield Doubt(_FAR_PREDICTORS, message)


def _clumps(posed: MMProblem, counts: Array) -> Iterator[Doubt]:
    """A weak slope fits a code as well as zero does, and then no residual gives the code away."""
    problem, numeric = posed.problem, posed.numeric
    if np.count_nonzero(posed.wild & counts) <= _FEW:
        return
    X, w = problem.subsample.rows.X[np.flatnonzero(counts)], problem.rows.w[counts]
    for k, sizes in enumerate(np.abs(numeric.standardised(X)).T):
        far = sizes > WILD
        if (
            far.sum() <= _FEW
            or not numeric.unbounded[k]
            or w[far] @ sizes[far] ** 2 < _NEARLY_ALL * (w @ sizes**2)
        ):
            continue
        if weighted_quantile(sizes[far], w[far], 0.1) > 4 * sizes[~far].max(initial=0):
            j, values = numeric.model[k], X.dense[far, numeric.dense[k]]
            message = (
                f"{w @ far:.1%} of the rows have {problem.data.design.names[j]!r} far from its "
                f"other values, typically at {weighted_quantile(values, w[far], 0.5):.6g}. They "
                "alone set its slope and its standard error. If that is a code, make it missing."
            )
            yield Doubt("steering", message, (problem.data.design.terms[j],), warns=True)


def rejected_levels(problem: Problem, counts: Array) -> Iterator[Doubt]:
    """``counts`` marks the drawn rows that have any weight."""
    w = problem.rows.w
    if counts.all():
        return
    found = sorted(_levels(problem, w, w * ~counts), reverse=True)
    if found:
        listed = shortened([f"{share:.0%} of {name}" for share, name, _ in found], 4)
        message = (
            f"Most of a level gets no weight: {listed}. It may be a real group that is noisier or "
            "follows another rule, not a mistake, and its coefficients then describe only a few of "
            "its rows. Look at them; let the level interact with other terms, or fit it apart."
        )
        yield Doubt("rejected level", message, tuple(dict.fromkeys(t for *_, t in found)), True)
    if (share := w @ ~counts) > _NEARLY_HALF:
        message = (
            f"{share:.0%} of the rows get no weight. At a half the fit could follow either part, "
            "so check that those rows are the wrong ones."
        )
        yield Doubt("nearly half", message)


def _levels(problem: Problem, w: Array, lost: Array) -> Iterator[tuple[float, str, str]]:
    """The share that is ``lost``, the name and the term of each level that loses over half."""
    X, design = problem.subsample.rows.X, problem.data.design
    layout = X.coding.layout
    for k, column in enumerate(X.dense.T):
        if len(np.unique(column[:50])) <= 2 and len(values := np.unique(column)) == 2:
            j = k if layout is None else layout.dense[k]
            for value in values:
                if (share := lost @ (column == value) / (w @ (column == value))) > 0.5 + 1e-9:
                    yield share, f"{design.names[j]!r} = {value:g}", design.terms[j]
    if X.entries is None or layout is None:
        return
    entries = X.entries
    is_level = np.bincount(entries.indices, ~np.isin(entries.data, (0, 1)), entries.shape[1]) == 0
    shares = lost @ entries / np.maximum(w @ entries, 1e-300)
    for k in np.flatnonzero(is_level & (shares > 0.5 + 1e-9)).tolist():
        term, columns = design.terms[layout.owners[k]], layout.table[[k]].indices
        name = f"a level of {term!r}"
        if len(columns) == 1:
            name = repr(design.names[columns[0]])
        elif not len(columns) and term in design.references:
            name = f"{term!r} = {design.references[term]!r}"
        yield shares[k], name, term
