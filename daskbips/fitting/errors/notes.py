"""What a reader of a fit's standard errors must be told."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.inference.clustered import effective_clusters
from ...core.types import Array
from ...data.columns.names import listing
from ...results.fit import Inference
from ..estimate import Estimate
from ..preparing.problem import Problem
from .covariance import Covariance

_FEW_CLUSTERS = 20
_FLAT, _NEAR_ROWS = 10, 4
_FEW_ROWS = 0.45  # the mean leverage behind a coefficient; a level of two rows has 0.5


def inference_and_notes(
    problem: Problem, estimate: Estimate, errors: Covariance, variances: Array, steered: bool
) -> tuple[Inference, list[str]]:
    """``variances`` are the user's coefficients'. Rows that ``steered`` have their own note."""
    names, basis = ["Intercept", *problem.data.design.names], problem.basis
    notes = []
    eligible = np.append(False, ~problem.data.design.splines & (not steered))
    leveraged = None if errors.leveraged is None else basis.covariance_to_user(errors.leveraged)
    if leveraged is not None:
        few = eligible & (leveraged.diagonal() > _FEW_ROWS * variances)
        if few.any():
            notes.append(
                f"Only a row or two determine {listing(names, few)}. Their standard errors are "
                "rough, and take a row that is fitted exactly to be about as noisy as the rest."
            )
    unreliable = eligible & np.append(False, _lack_curvature(problem, estimate))
    if unreliable.any():
        notes.append(
            f"The rows behind {listing(names, unreliable)} scatter so widely that hardly any lie "
            "within a bandwidth of the fit, and those standard errors may be far off either way. "
            "Set a wider bandwidth, or take a logarithm of whatever is skewed."
        )
    behind = _clusters_behind(problem) if errors.clusters else None
    if behind is not None:
        more_unreliable, more = _cluster_notes(problem, errors, names, behind)
        unreliable, notes = unreliable | more_unreliable, notes + more
    if (vanished := errors.vanished & ~unreliable).any():
        notes.append(
            f"The standard errors of {listing(names, vanished)} vanish beside the others, as when "
            "the rows behind them all have the same response. They are too small. Use "
            'cov_type="iid" if those rows could have been as noisy as the rest.'
        )
    positions = tuple(np.flatnonzero(unreliable | vanished).tolist())
    return Inference(errors.df, errors.clusters, leveraged, positions, behind), notes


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


def _clusters_behind(problem: Problem) -> Array:
    rows = problem.rows.with_clusters(problem.subsample.rows.clusters)
    leverages = rows.w * problem.unit_leverages
    return effective_clusters(
        rows, problem.subsample.probability, leverages, problem.basis.jacobian
    )


def _cluster_notes(
    problem: Problem, errors: Covariance, names: Sequence[str], behind: Array
) -> tuple[Array, list[str]]:
    count, notes, basis = min(errors.clusters), [], problem.basis
    if count < _FEW_CLUSTERS:
        notes.append(
            f"With only {count} clusters, the standard errors are rough and tend to be too small."
        )
    if (few := behind < np.clip(count / 4, 2.5, 8)).any():
        notes.append(
            f"Only a few clusters determine {listing(names, few)}, as happens to a level that lies "
            "in one or two of them. Those standard errors may be far too small."
        )
    cancelled = np.zeros(len(names), bool)
    if errors.parts:
        a, b, both = map(basis.variances_to_user, errors.parts)
        cancelled = ~few & (a + b - both < np.maximum(a, b) / 4)
    if cancelled.any():
        notes.append(
            f"For {listing(names, cancelled)}, clustering two ways gives under half the standard "
            "error of one way alone. That is likely noise; cluster by the coarser way."
        )
    return few | cancelled, notes
