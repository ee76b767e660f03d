"""Wald tests of linear hypotheses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..core.reliability import warn
from ..core.types import Array
from ..data.names import closest_names, listing
from .fit import Fit

# The most of a statistic that may be put down to the noise in the covariance.
_MOST_FOR_ROWS, _MOST_FOR_CLUSTERS = 0.27, 0.5


class WaldTest(NamedTuple):
    """Wald's ``statistic``, the number of restrictions ``df``, and the p-value."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class FTest:
    """Wald's test, its F statistic with ``df_resid``, and any ``doubt`` about it."""

    wald: WaldTest
    statistic: float
    df_resid: float
    doubt: str | None = None


def wald_test(fit: Fit, hypothesis: Any = None, value: Any = None) -> WaldTest:
    test = f_test(fit, hypothesis, value)
    if test.doubt:
        warn(f"This test cannot be trusted. {test.doubt}")
    return test.wald


def f_test(fit: Fit, hypothesis: Any = None, value: Any = None) -> FTest:
    """``(R b - r)ᵀ (R V Rᵀ)⁻¹ (R b - r)``, over the independent rows of ``R``."""
    assert fit.covariance is not None
    matrix, target = _restrictions(fit, hypothesis, value)
    gaps = matrix @ fit.coefficients - target
    # In standard errors, so that the rank does not depend on the columns' units.
    errors = np.sqrt(np.diag(fit.covariance))
    errors = np.where(errors > 0, errors, errors.max() * 1e-16 or 1e-150)
    lengths = np.linalg.norm(matrix * errors, axis=1)
    left, singular, right = np.linalg.svd(matrix * errors / lengths[:, None], full_matrices=False)
    df = int(np.sum(singular > 1e-10 * singular[0]))
    scaled = gaps / lengths
    along = left[:, :df].T @ scaled
    if np.abs(scaled - left[:, :df] @ along).max() > 1e-6 * (1 + np.abs(scaled).max()):
        raise ValueError("The hypothesis contradicts itself. Remove the conflicting equations.")
    correlation = fit.covariance / errors / errors[:, None]
    values, vectors = np.linalg.eigh(right[:df] @ correlation @ right[:df].T)
    values, leverage = np.maximum(values, 1e-16), 0.0
    with np.errstate(over="ignore"):
        statistic = float(np.sum((vectors.T @ (along / singular[:df])) ** 2 / values))
    if fit.inference.leveraged is not None:
        directions = right[:df].T @ vectors / errors[:, None]
        each = np.sum(fit.inference.leveraged @ directions * directions, axis=0) / values
        leverage = float(np.clip(each, 0, 1).mean())
    return _hotelling(fit, statistic, df, leverage, np.abs(matrix).sum(axis=0) > 0)


def _hotelling(fit: Fit, statistic: float, q: int, leverage: float, involved: Array) -> FTest:
    """Refer Wald's statistic to an F law, less the part that a noisy covariance accounts for.

    As in Hotelling's law that part is ``(q - 1) / η``. With clusters ``η`` is their effective
    number, and otherwise ``q`` over the mean ``leverage`` of the rows behind the hypothesis.
    """
    inference, doubt, df = fit.inference, None, fit.inference.df
    if not np.isfinite(df):
        return FTest(WaldTest(statistic, q, float(chdtrc(q, statistic))), statistic / q, np.inf)
    if inference.effective_clusters is not None:
        if q > 1:  # a single restriction is tested as in the table of coefficients
            df = min(df, round(1 / np.mean(1 / inference.effective_clusters[involved])))
        noise = (q - 1) / df
        if noise > _MOST_FOR_CLUSTERS:
            doubt = (
                f"Its {q} restrictions rest on about {df} of the {min(inference.clusters):,} "
                "clusters. Test fewer at a time, or cluster by something finer."
            )
    else:
        noise = leverage * (q - 1) / q
        if noise > _MOST_FOR_ROWS:
            doubt = (
                f"Its {q} restrictions rest on about {1 / leverage:.0f} rows each. Merge rare "
                'levels, test fewer terms, or use cov_type="iid" if all rows are equally noisy.'
            )
    doubtful = involved & np.isin(np.arange(len(involved)), inference.doubtful)
    if doubt is None and doubtful.any():
        doubt = (
            f"The standard errors of {listing(fit.names, doubtful)} are unreliable, as the summary "
            "explains. Leave them out of the test."
        )
    df_resid = max(df - (0 if fit.cov_type == "iid" else q - 1), 1)
    f = statistic / q * (1 - noise) if noise < 1 else np.nan
    return FTest(WaldTest(statistic, q, float(fdtrc(q, df_resid, f))), f, df_resid, doubt)


def _restrictions(fit: Fit, hypothesis: Any, value: Any) -> tuple[Array, Array]:
    size = len(fit.names)
    if isinstance(hypothesis, str):
        hypothesis = [hypothesis]
    if hypothesis is None:
        matrix, target = np.eye(size)[1:], np.zeros(size - 1)
    elif np.ndim(hypothesis) == 1 and all(isinstance(item, str) for item in hypothesis):
        if not len(hypothesis):
            raise ValueError("The hypothesis is empty. Name at least one term.")
        parts = [_from_text(fit, text) for text in hypothesis]
        matrix, target = (np.concatenate(column) for column in zip(*parts, strict=True))
    else:
        matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
        target = np.zeros(len(matrix))
    if matrix.shape[1:] != (size,) or not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise ValueError(
            f"A hypothesis matrix needs finite, non-zero rows of {size} entries, the intercept's "
            f"first; got shape {matrix.shape}."
        )
    if value is None:
        return matrix, target
    if np.shape(value) not in ((), target.shape) or target.any() or not np.isfinite(value).all():
        raise ValueError(
            f"value must be one finite number or {len(target)}, and cannot be combined with "
            "equations that have their own."
        )
    return matrix, target + value


def _from_text(fit: Fit, text: str) -> tuple[Array, Array]:
    terms = ["Intercept", *fit.reader.design.terms]
    for labels in (terms, fit.names):
        rows = [k for k, label in enumerate(labels) if label == text]
        rows = rows or [k for k, label in enumerate(labels) if _tight(label) == _tight(text)]
        if rows:
            return np.eye(len(labels))[rows], np.zeros(len(rows))
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    try:
        constraints = LinearConstraints.from_spec(text, variable_names=fit.names)
    except (FormulaicError, KeyError, RuntimeError, SyntaxError) as error:
        unknown = error.args[0] if isinstance(error, KeyError) else text
        raise ValueError(
            f"{text!r} is not a term, a coefficient or a linear equation in coefficients. "
            f"{closest_names(unknown, list(dict.fromkeys(terms + fit.names)))} In an equation, "
            "put backticks around names that are not identifiers."
        ) from error
    return constraints.constraint_matrix, np.asarray(constraints.constraint_values, dtype=float)


def _tight(text: str) -> str:
    return text.replace(" ", "")
