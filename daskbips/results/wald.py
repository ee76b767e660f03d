"""Wald tests and estimates of linear combinations of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from ..core.reliability import warn
from ..core.types import Array
from ..data.columns.names import listing, shortened
from .doubts import named
from .fit import Fit
from .hypotheses import is_texts, restrictions
from .tables import student_columns

# The most of a statistic that may be put down to the noise in the covariance.
_MOST_NOISE, _MOST_FOR_ROWS, _MOST_FOR_CLUSTERS = 0.75, 0.27, 0.5
_REMEDIES = {
    "clusters": "Test fewer at a time, or cluster by something finer.",
    "rows": 'Merge rare levels, test fewer terms, or use cov_type="iid" if all rows are equally '
    "noisy.",
}


class WaldTest(NamedTuple):
    """Wald's ``statistic``, the number of restrictions ``df``, and the p-value."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class FTest:
    """Wald's test, its F statistic with ``df_resid``, and any ``caveat`` about it."""

    wald: WaldTest
    statistic: float
    df_resid: float
    caveat: str | None = None


def wald_test(fit: Fit, hypothesis: Any = None, value: Any = None) -> WaldTest:
    test = f_test(fit, hypothesis, value)
    if test.caveat:
        warn(f"This test cannot be trusted. {test.caveat}")
    return test.wald


def anova(fit: Fit) -> pd.DataFrame:
    terms, slopes = np.array(fit.reader.design.terms), np.eye(len(fit.names))[1:]
    tests = {term: f_test(fit, slopes[terms == term]) for term in dict.fromkeys(terms.tolist())}
    if unreliable := [term for term, test in tests.items() if test.caveat]:
        names = listing(unreliable, [True] * len(unreliable))
        warn(f"The tests of {names} cannot be trusted. {tests[unreliable[0]].caveat}")
    return pd.DataFrame([test.wald for test in tests.values()], index=list(tests))


def contrast(fit: Fit, combination: Any, level: float) -> pd.DataFrame:
    assert fit.covariance is not None
    items = [combination] if isinstance(combination, str) else combination
    matrix, target = restrictions(fit, items, None)
    labels = list(items.index if isinstance(items, pd.DataFrame) else range(len(matrix)))
    if is_texts(items):
        if len(matrix) != len(items):
            raise ValueError(
                f"{combination!r} stands for {len(matrix)} coefficients or combinations. Write one "
                "in each text, or use wald_test to test them together."
            )
        labels = list(items)
    if caveat := unreliable_terms(fit, np.asarray(matrix.any(axis=0))):
        warn(caveat)
    se = np.sqrt(np.maximum(np.sum(matrix @ fit.covariance * matrix, axis=1), 0))
    coef = matrix @ fit.coefficients - target
    df = combinations_df(fit, matrix)
    return pd.DataFrame(student_columns(coef, se, level, df), index=labels)


def combinations_df(fit: Fit, matrix: Array) -> Array | float:
    assert fit.covariance is not None
    if (freedom := fit.inference.freedom) is None:
        return fit.inference.df
    return np.minimum(freedom.of_combinations(matrix, fit.covariance), fit.inference.most_df)


def f_test(fit: Fit, hypothesis: Any = None, value: Any = None) -> FTest:
    """``(R b - r)ᵀ (R V Rᵀ)⁻¹ (R b - r)``, over the independent rows of ``R``."""
    assert fit.covariance is not None
    matrix, target = restrictions(fit, hypothesis, value)
    gaps, involved = matrix @ fit.coefficients - target, np.asarray(matrix.any(axis=0))
    matrix, block = matrix[:, involved], np.ix_(involved, involved)
    # In standard errors, so that the rank does not depend on the columns' units.
    errors = np.sqrt(np.diag(fit.covariance))
    errors = np.where(errors > 0, errors, errors.max() * 1e-16 or 1e-150)[involved]
    lengths = np.linalg.norm(matrix * errors, axis=1)
    left, singular, right = np.linalg.svd(matrix * errors / lengths[:, None], full_matrices=False)
    df = int(np.sum(singular > 1e-10 * singular[0]))
    scaled = gaps / lengths
    along = left[:, :df].T @ scaled
    if np.abs(scaled - left[:, :df] @ along).max() > 1e-6 * (1 + np.abs(scaled).max()):
        raise ValueError("The hypothesis contradicts itself. Remove the conflicting equations.")
    correlation = fit.covariance[block] / errors / errors[:, None]
    values, vectors = np.linalg.eigh(right[:df] @ correlation @ right[:df].T)
    values, leverage = np.maximum(values, 1e-16), 0.0
    with np.errstate(over="ignore"):
        statistic = float(np.sum((vectors.T @ (along / singular[:df])) ** 2 / values))
    if fit.inference.freedom is not None:
        independent = np.zeros((df, len(involved)))
        independent[:, involved] = right[:df] / errors
        return _hotelling(fit, statistic, independent)
    if fit.inference.leveraged is not None:
        directions = right[:df].T @ vectors / errors[:, None]
        each = np.sum(fit.inference.leveraged[block] @ directions * directions, axis=0) / values
        leverage = float(np.clip(each, 0, 1).mean())
    return _on_residual_df(fit, statistic, df, leverage, involved)


def _hotelling(fit: Fit, statistic: float, matrix: Array) -> FTest:
    """The approximate Hotelling test: the covariance is taken as a Wishart on ``η`` degrees."""
    inference, q = fit.inference, len(matrix)
    assert inference.freedom is not None
    if q == 1:
        eta = float(np.min(combinations_df(fit, matrix)))
    else:
        eta = min(inference.freedom.of_test(matrix), inference.most_df)
    df_resid, caveat = eta - q + 1, None
    if q > 1 and (q - 1) / eta > _MOST_NOISE:
        units = "clusters" if inference.clusters else "rows"
        caveat = (
            f"Its {q} restrictions rest on about {eta + 1:.0f} {units}, too few to show how they "
            f"vary together. {_REMEDIES[units]}"
        )
    elif reason := unreliable_terms(fit, np.asarray(matrix.any(axis=0))):
        caveat = f"{reason} Only other terms can be tested."
    f = statistic / q * df_resid / eta if df_resid > 0 else np.nan
    return FTest(WaldTest(statistic, q, float(fdtrc(q, df_resid, f))), f, df_resid, caveat)


def _on_residual_df(fit: Fit, statistic: float, q: int, leverage: float, involved: Array) -> FTest:
    """Refer Wald's statistic to an F law, less the part that a noisy covariance accounts for.

    As in Hotelling's law that part is ``(q - 1) / η``. With clusters ``η`` is their effective
    number, and otherwise ``q`` over the mean ``leverage`` of the rows behind the hypothesis.
    """
    inference, caveat, df = fit.inference, None, fit.inference.df
    if not np.isfinite(df):
        return FTest(WaldTest(statistic, q, float(chdtrc(q, statistic))), statistic / q, np.inf)
    if inference.effective_clusters is not None:
        if q > 1:  # a single restriction is tested as in the table of coefficients
            df = min(df, round(1 / np.mean(1 / inference.effective_clusters[involved])))
        noise = (q - 1) / df
        if noise > _MOST_FOR_CLUSTERS:
            caveat = (
                f"Its {q} restrictions rest on about {df} of the {min(inference.clusters):,} "
                f"clusters. {_REMEDIES['clusters']}"
            )
    else:
        noise = leverage * (q - 1) / q
        if noise > _MOST_FOR_ROWS:
            caveat = (
                f"Its {q} restrictions rest on about {1 / leverage:.0f} rows each. "
                + _REMEDIES["rows"]
            )
    if caveat is None and (reason := unreliable_terms(fit, involved)):
        caveat = f"{reason} Only other terms can be tested."
    df_resid = max(df - (0 if fit.cov_type == "iid" else q - 1), 1)
    f = statistic / q * (1 - noise) if noise < 1 else np.nan
    if fit.cov_type == "CRV1":  # as Stata and fixest test
        df_resid, f = inference.df, statistic / q if q <= inference.df else np.nan
    return FTest(WaldTest(statistic, q, float(fdtrc(q, df_resid, f))), f, df_resid, caveat)


def unreliable_terms(fit: Fit, involved: Array) -> str | None:
    unreliable = involved & np.isin(np.arange(len(involved)), fit.inference.unreliable)
    if not unreliable.any():
        return None
    names = shortened(list(map(repr, named(fit.reader.design, unreliable))))
    return f"The standard errors of {names} are unreliable, as the summary explains."
