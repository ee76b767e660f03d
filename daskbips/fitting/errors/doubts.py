"""What a reader of a fit's standard errors must be told."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.types import Array
from ...data.columns.names import shortened
from ...data.design import Design
from ...results.doubts import NESTED, Doubt, named
from ..estimate import Estimate
from ..preparing.problem import Problem
from .covariance import Covariance
from .finding import Finding

WIDE_SCATTER = "wide scatter"

# In degrees of freedom. A standard error on four is under half of the truth one time in eleven.
_ONE_OR_TWO, _FEW = 1.5, 4
_FEW_FOR_CRV1, _FEW_CLUSTERS_FOR_CRV1 = 8, 20
_FLAT, _NEAR_ROWS = 10, 4


@dataclass(frozen=True)
class Support:
    """What each coefficient rests on: its ``df``, and whether residuals show none of its noise.

    They do not for the ``nested`` effects of clusters, nor where a cluster stands ``alone``.
    """

    df: Array
    nested: Array
    alone: Array


def error_doubts(
    problem: Problem, estimate: Estimate, errors: Covariance, support: Support, cov_type: str
) -> tuple[list[Doubt], Array]:
    """The doubts, and the coefficients whose tests cannot be trusted. Each has one doubt."""
    design, doubts = problem.data.design, []
    told, unreliable = np.zeros((2, len(support.df)), bool)
    told[0] = estimate.absorbs
    if cov_type == "CRV1" and (count := min(errors.clusters)) < _FEW_CLUSTERS_FOR_CRV1:
        message = (
            f'With only {count} clusters, "CRV1" standard errors tend to be too small. The '
            'default, cov_type="robust", allows for that.'
        )
        doubts.append(Doubt("few clusters", message))
    for finding in _findings(problem, estimate, errors, support, cov_type):
        if (which := finding.which & ~told).any():
            terms = named(design, which)
            message = finding.text.replace("{}", _listed(design, terms, which), 1)
            doubts.append(Doubt(finding.kind, message, terms, finding.warns))
        told |= finding.which
        unreliable |= finding.which & finding.spoils
    return doubts, unreliable


def _listed(design: Design, terms: tuple[str, ...], which: Array) -> str:
    """One rare level must not cast doubt on all of a factor's."""
    owners, texts = np.array(["Intercept", *design.terms], object), []
    for term in terms:
        own = which[owners == term]
        part = "" if own.all() else f" ({own.sum():,} of its {len(own):,} coefficients)"
        texts.append(f"{term!r}{part}")
    return shortened(texts)


def _findings(
    problem: Problem, estimate: Estimate, errors: Covariance, support: Support, cov_type: str
) -> Iterator[Finding]:
    """The gravest first."""
    eligible = np.append(False, ~problem.data.design.splines)
    yield from estimate.findings
    yield from _without_residuals(support, cov_type)
    flat = eligible & (estimate.is_central and np.append(False, _lack_curvature(problem, estimate)))
    text = (
        "The rows behind {} scatter so widely that hardly any lie within a bandwidth of the fit, "
        "and those standard errors may be far off either way. Set a wider bandwidth, or take a "
        "logarithm of whatever is skewed."
    )
    yield Finding(WIDE_SCATTER, flat & (support.df >= _FEW), text, warns=True)
    yield Finding(
        "no variation",
        np.broadcast_to(errors.vanished, len(eligible)),
        "The standard errors of {} vanish beside the others, as when the rows behind them all have "
        'the same response. They are too small. Use cov_type="iid" if those rows could have been '
        "as noisy as the rest.",
        warns=True,
    )
    yield Finding(
        "few events",
        np.broadcast_to(errors.too_quiet, len(eligible)),
        "The rows behind {} vary far less than the rest, but hold too few events or heavy weights "
        "to show that. Those standard errors may be far too small. Take a common level as the "
        "reference, or merge rare ones.",
        warns=True,
    )
    if errors.clusters:
        yield from _few_clusters(problem, errors, support, cov_type)
    # With few degrees of freedom, the interval is wide in any case.
    yield Finding(WIDE_SCATTER, flat, text, warns=False)
    if cov_type == "robust" and not errors.clusters:
        yield Finding(
            "few rows",
            eligible & (support.df < _ONE_OR_TWO),
            "Only a row or two determine {}. The tests and intervals allow for that, but the "
            "standard errors are rough, and take a row that is fitted exactly to be about as noisy "
            "as the rest.",
            warns=False,
            spoils=False,
        )


def _without_residuals(support: Support, cov_type: str) -> Iterator[Finding]:
    guess = "take the rows there to be independent, and are too small if those are not"
    if cov_type == "CRV1":
        guess = "leave it out, and are too small"
    yield Finding(
        NESTED,
        support.nested,
        "The effects in {} each lie within a cluster, where residuals cannot show their noise. "
        f"Their standard errors {guess}. The other terms do not depend on that.",
        warns=False,
    )
    yield Finding(
        "one cluster",
        support.alone,
        "A single cluster determines {}, and its residuals cannot show how far off it is. Those "
        "standard errors may be far too small. It takes several such clusters to test this.",
        warns=True,
    )


def _few_clusters(
    problem: Problem, errors: Covariance, support: Support, cov_type: str
) -> Iterator[Finding]:
    text, df = "Only a few clusters determine {}. ", support.df
    if cov_type == "CRV1":
        text += (
            'Those "CRV1" standard errors and p-values may be far too small. The default, '
            'cov_type="robust", allows for that.'
        )
        few = df < np.clip(errors.df / 4, _ONE_OR_TWO, _FEW_FOR_CRV1)
        yield Finding("few clusters", few, text, warns=True)
    else:
        text += "The tests and intervals allow for that (see df_), but those standard errors "
        far_off = text + "may be far too small. It takes more such clusters to measure them."
        slopes = np.arange(len(df)) > 0
        yield Finding("few clusters", slopes & (df < _ONE_OR_TWO), far_off, True, spoils=False)
        yield Finding("few clusters", slopes & (df < _FEW), text + "are rough.", False, False)
    if errors.parts and cov_type == "CRV1":
        a, b, both = map(problem.basis.variances_to_user, errors.parts)
        yield Finding(
            "two ways",
            a + b - both < np.maximum(a, b) / 4,
            "For {}, clustering two ways gives under half the standard error of one way alone. "
            'That is likely noise. The default, cov_type="robust", allows for it.',
            warns=True,
        )


def _lack_curvature(problem: Problem, estimate: Estimate) -> Array:
    """The slopes whose curvature is far below the usual, and that of only a few rows.

    The rows behind one are one over their mean leverage, and fewer in proportion lie near the fit.
    """
    rows, transform, equations = problem.rows, problem.basis.transform, estimate.equations
    assert equations is not None
    directions = transform / np.abs(transform).max(axis=1, keepdims=True)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    flatness = np.sum(directions @ equations.bread[1:, 1:] * directions, 1)
    shortfall = (rows.w @ estimate.drawn.curvatures) * flatness
    if not (flat := shortfall > _FLAT).any():
        return flat
    spread = rows.X.gram(rows.w * equations.shares * problem.unit_leverages)
    return flat & (shortfall * np.sum(directions @ spread * directions, 1) > 1 / _NEAR_ROWS)
