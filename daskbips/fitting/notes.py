"""What a reader of a fit's standard errors must be told."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.inference.clustered import effective_clusters
from ..core.inference.leverage import RowRanks
from ..core.types import Array
from ..data.names import listing
from ..results.fit import Inference
from .standard_errors import Errors
from .subsampling import Subsampled

_FEW_CLUSTERS = 20
_ROUND_OFF = 1e6  # how many times the response's spread the other values must lie away
_FLAT, _NEAR_ROWS = 10, 4
_FEW_ROWS = 0.45  # the mean leverage behind a coefficient; a level of two rows has 0.5


def tie_notes(sample: Subsampled) -> list[str]:
    ties = sample.smoothing.ties.each
    if not ties:
        return _round_off_notes(sample)
    shares = " and ".join(
        f"{_percentage(tie.share)} is {tie.value + sample.basis.y_centre:.10g}" for tie in ties
    )
    note = (
        f"Much of the response is one value: {shares}. With such a tie the slopes depend on the "
        "bandwidth, and are not effects on the mean."
    )
    if sample.smoothing.bandwidth == 0:
        note += ' Without smoothing their standard errors mean little; use bandwidth="auto".'
    return [note]


def _round_off_notes(sample: Subsampled) -> list[str]:
    """Zeros that are not quite equal look just like tiny values beside a code for missing."""
    rows = sample.rows
    far = rows.w @ (np.abs(rows.y) > _ROUND_OFF * sample.smoothing.spread)
    if not far > 0.005:
        return []
    return [
        f"Most of the response lies within {sample.smoothing.spread:.0e} of one value, and the fit "
        f"takes the other {far:.1%} for outliers. If such small differences are round-off, round "
        "the response."
    ]


def inference_and_notes(
    sample: Subsampled, errors: Errors, ranks: RowRanks, covariance: Array, steered: bool
) -> tuple[Inference, list[str]]:
    """In the user's coordinates, like ``covariance``. Rows that ``steered`` have their own note."""
    names, basis = ["Intercept", *sample.data.blocks.reader.design.names], sample.basis
    variances, notes = covariance.diagonal(), []
    eligible = np.append(False, ~sample.data.blocks.reader.design.splines & (not steered))
    leveraged = None if errors.leveraged is None else basis.covariance_to_user(errors.leveraged)
    if leveraged is not None:
        few = eligible & (leveraged.diagonal() > _FEW_ROWS * variances)
        if few.any():
            notes.append(
                f"Only a row or two determine {listing(names, few)}. Their standard errors assume "
                "that those rows are about as noisy as the rest."
            )
    doubtful = eligible & np.append(False, _lack_curvature(sample, errors, ranks))
    if doubtful.any():
        notes.append(
            f"The rows behind {listing(names, doubtful)} scatter so widely that hardly any lie "
            "within a bandwidth of the fit, and those standard errors may be far off either way. "
            "Set a wider bandwidth, or take a logarithm of whatever is skewed."
        )
    behind = _clusters_behind(sample) if errors.clusters else None
    if behind is not None:
        more_doubtful, more = _doubts_about_clusters(sample, errors, names, behind)
        doubtful, notes = doubtful | more_doubtful, notes + more
    positions = tuple(np.flatnonzero(doubtful).tolist())
    return Inference(errors.df, errors.clusters, leveraged, positions, behind), notes


def _lack_curvature(sample: Subsampled, errors: Errors, ranks: RowRanks) -> Array:
    """The slopes whose curvature is far below the usual, and that of only a few rows.

    The rows behind one are one over their mean leverage, and fewer in proportion lie near the fit.
    """
    rows, transform = sample.rows, sample.basis.transform
    directions = transform / np.abs(transform).max(axis=1, keepdims=True)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    shortfall = 2 * (rows.w @ ranks.densities) * np.sum(directions @ errors.bread * directions, 1)
    if not (flat := shortfall > _FLAT).any():
        return flat
    spread = rows.X.gram(rows.w * errors.shares * sample.unit_leverages)
    return flat & (shortfall * np.sum(directions @ spread * directions, 1) > 1 / _NEAR_ROWS)


def _clusters_behind(sample: Subsampled) -> Array:
    rows = sample.rows.with_clusters(sample.draw.rows.clusters)
    leverages = rows.w * sample.unit_leverages
    return effective_clusters(rows, sample.draw.probabilities, leverages, sample.basis.jacobian)


def _doubts_about_clusters(
    sample: Subsampled, errors: Errors, names: Sequence[str], behind: Array
) -> tuple[Array, list[str]]:
    count, notes, basis = min(errors.clusters), [], sample.basis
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


def _percentage(share: float) -> str:
    """With enough digits that it does not round to all."""
    return f"{share:.{max(int(-np.log10(1 - share) - 0.7), 0)}%}"
