"""From a subsample or from rounds to an estimate with its covariance, and on to a `Fit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..core.inference.covariance import fitted_moments
from ..core.inference.leverage import RowRanks
from ..core.inference.prediction import ResidualQuantiles
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.rank_loss import robust_r_squared
from ..core.ranks.residuals import Distribution
from ..core.reliability import warn
from ..core.solvers.rank_fit import RankFit
from ..core.types import Array
from ..results.fit import Fit, Inference, Subsample
from .intercept import final_median
from .minimum import Minimum
from .notes import inference_and_notes, tie_notes
from .rounds import Rounds
from .standard_errors import Errors, standard_errors
from .steering import STEERED, steering_note
from .subsampling import Subsampled


@dataclass(frozen=True)
class Estimate:
    """The median residual, the slopes and their errors, in working coordinates.

    ``ranks`` are those of the drawn rows, and ``residuals`` those of all rows in the loss.
    """

    location: float
    coef: Array
    errors: Errors | None
    ranks: RowRanks
    bandwidths: Bandwidths
    converged: bool
    residuals: Distribution
    step_sizes: tuple[float, ...] = ()


def subsample_estimate(sample: Subsampled, fit: RankFit, cov_type: str) -> Estimate:
    """Step 3 of Algorithm 2; the exact fit if the subsample is all of the data."""
    coef, bandwidths, presence = fit.coef, fit.bandwidths, np.ones(len(sample.rows))
    residuals, median, moments = fitted_moments(
        sample.rows, coef, bandwidths, drawn_cov_type(sample, cov_type)
    )
    at = Minimum(coef, bandwidths, median, moments, residuals, cov_type, presence)
    ranks = drawn_ranks(sample, coef, residuals.points, bandwidths)
    errors = standard_errors(sample, at, ranks)
    return Estimate(median.value, coef, errors, ranks, bandwidths, fit.converged, residuals.points)


def drawn_ranks(
    sample: Subsampled, coef: Array, points: Distribution, bandwidths: Bandwidths
) -> RowRanks:
    return RowRanks.of(sample.rows.y - sample.rows.X @ coef, points, bandwidths)


def drawn_cov_type(sample: Subsampled, cov_type: str) -> str:
    return "iid_drawn" if cov_type == "iid" and not sample.is_everything else cov_type


def rounds_estimate(
    rounds: Rounds, bread: Array | None = None, extra: Array | float = 0.0
) -> Estimate:
    """The estimate that rounds reached; ``bread`` and ``extra`` are as in `sandwich`."""
    objective, evaluation = rounds.objective, rounds.evaluation
    median, bandwidths, errors = final_median(rounds), evaluation.bandwidths, None
    ranks = drawn_ranks(objective.sample, rounds.coef, evaluation.residuals.points, bandwidths)
    if rounds.moments is not None:
        at = Minimum(
            rounds.coef,
            bandwidths,
            median,
            rounds.moments,
            evaluation.residuals,
            objective.cov_type,
            objective.presence,
            objective.grid,
            evaluation.sketch,
            objective.within_blocks,
            objective.factor,
            evaluation.coef,
        )
        errors = standard_errors(objective.sample, at, ranks, bread, extra)
    moved = evaluation.quantiles.after(rounds.coef - evaluation.coef).parts()
    residuals = Distribution.of(
        *(np.concatenate(c) for c in zip(*((p.y, p.w) for p in moved), strict=True))
    )
    return Estimate(
        median.value,
        rounds.coef,
        errors,
        ranks,
        bandwidths,
        rounds.converged,
        residuals,
        rounds.step_sizes,
    )


def warn_unless_converged(estimate: Estimate) -> None:
    if estimate.converged:
        return
    if estimate.step_sizes:
        message = (
            f"The fit stopped after {len(estimate.step_sizes)} rounds, the last of which moved "
            f"it by {estimate.step_sizes[-1]:.2g} standard errors. Raise subsample_size, or "
            "max_rounds."
        )
    else:
        message = "Newton's method did not converge. Try a wider bandwidth, or fewer terms."
    warn(message, ConvergenceWarning)


def warn_of_steering(fit: Fit) -> None:
    if fit.notes and fit.notes[0].startswith(STEERED):
        warn(fit.notes[0])


def as_fit(sample: Subsampled, estimate: Estimate, method: str, cov_type: str | None) -> Fit:
    data, basis, drawn = sample.data, sample.basis, sample.draw
    intercept, slopes = basis.to_user(estimate.location, estimate.coef)
    covariance = None
    if estimate.errors is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = estimate.errors.to_user(basis)
    if not all(
        np.isfinite(part).all() for part in (slopes, () if covariance is None else covariance)
    ):
        raise ValueError(
            "The coefficients or their variances are beyond the range of floating point. Rescale "
            "the response or the predictors."
        )
    steered = steering_note(sample, slopes, estimate.ranks, estimate.errors)
    inference, notes = Inference(), [*([steered] if steered else []), *tie_notes(sample)]
    if estimate.errors is not None and covariance is not None:
        inference, more = inference_and_notes(
            sample, estimate.errors, estimate.ranks, covariance, bool(steered)
        )
        notes += more
    reader, bandwidths = data.blocks.reader, estimate.bandwidths
    rows = sample.rows if sample.is_everything or not estimate.step_sizes else sample.rows.thinned()
    is_binned, terms = bool(estimate.step_sizes), 1 + int(np.count_nonzero(slopes))
    size = data.survey.effective_size if is_binned else sample.rows.effective_size
    about_median = Distribution.of(estimate.residuals.e - estimate.location, estimate.residuals.w)
    quantiles = ResidualQuantiles.of(about_median, bandwidths, size, terms, is_binned)
    return Fit(
        method=method,
        reader=reader,
        response_name=data.blocks.response_name,
        intercept=intercept,
        coef=slopes,
        covariance=covariance,
        cov_type=cov_type,
        kernel=bandwidths.target,
        scale=bandwidths.scale,
        r_squared=robust_r_squared(rows, estimate.coef, bandwidths.curvature),
        n_samples=data.survey.count,
        n_dropped=data.survey.faults.incomplete,
        n_subsample=len(drawn.rows),
        n_passes=data.passes.count,
        step_sizes=estimate.step_sizes,
        converged=bool(estimate.converged),
        sampler=drawn.sampler,
        inference=inference,
        notes=tuple(notes),
        weighted_down=data.weighted_down,
        subsample=Subsample.of(drawn, reader.weight_unit),
        quantiles=quantiles,
        profiles=data.profiles,
    )
