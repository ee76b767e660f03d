"""Step 1 of the paper's Algorithm 2: the pilot's fit, and the score that it gives each row."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...core.algebra.basis import whitening
from ...core.distributions.distribution import Distribution, residual_distribution
from ...core.ranks.solving import ROUGH, fit_rows
from ...core.sampling.probabilities import OptimalScore, mean_slope_table
from ...core.types import Array
from ...fitting.preparing.data_checks import require_rows
from ...fitting.preparing.preparation import Prepared
from .settings import RankSettings

CRITERIA = ("L", "A", "leverage", "uniform")


def optimal_score(data: Prepared, settings: RankSettings) -> OptimalScore | None:
    """None if the draw needs none."""
    criterion = _checked_criterion(data.drawing.criterion, data.width)
    if not data.needs_score:
        return None
    require_rows(len(data.survey.pilot), data.width, "pilot_size")
    basis = data.basis()
    pilot = basis.to_working(data.survey.pilot)
    fit = fit_rows(pilot, settings.smoothing(Distribution.of(pilot.y, pilot.w)), ROUGH)
    residuals, scale = residual_distribution(pilot, fit.coef), fit.bandwidths.scale
    return OptimalScore(
        basis.centre,
        _criterion_matrix(criterion, data.survey.covariance),
        basis.transform @ fit.coef,
        basis.y_centre + residuals.median(),
        scale,
        mean_slope_table(residuals, fit.bandwidths.working, scale),
    )


def _criterion_matrix(criterion: str | Array, covariance: Array) -> Array:
    """``(L Σ⁻¹)ᵀ``, which minimises the trace of ``cov(L b)``: "A" is ``L = I``, "L" is ``Σ``."""
    if isinstance(criterion, str) and criterion == "L":
        matrix = np.eye(len(covariance))
    else:
        root = whitening(covariance)
        matrix = root @ root.T if isinstance(criterion, str) else root @ (criterion @ root).T
    return matrix / np.abs(matrix).max()


def _checked_criterion(criterion: Any, width: int) -> str | Array:
    if isinstance(criterion, str) and criterion in CRITERIA:
        return criterion
    try:
        matrix = np.atleast_2d(np.asarray(criterion, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if matrix.shape[1:] != (width,) or not (np.isfinite(matrix).all() and matrix.any()):
        raise ValueError(
            f"criterion must be one of {', '.join(map(repr, CRITERIA))}, or a finite, non-zero "
            f"matrix with one column for each of the {width} slopes; got {criterion!r}."
        )
    return matrix
