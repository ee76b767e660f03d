"""From a subsample or from rounds to an estimate with its covariance, and on to a `Fit`."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..core.inference.covariance import (
    fitted_covariance,
    inverse_hessian,
    sandwich,
    self_fitted_meat,
)
from ..core.ranks.bandwidths import Bandwidths
from ..core.ranks.rank_loss import robust_r_squared
from ..core.solvers.rank_fit import RankFit
from ..core.types import Array
from ..results.fit import Fit, Subsample
from .intercept import final_median
from .rounds import Rounds
from .subsampling import Subsampled


@dataclass(frozen=True)
class Estimate:
    """The median residual, the slopes and their covariance, in working coordinates."""

    location: float
    coef: Array
    covariance: Array | None
    bandwidths: Bandwidths
    converged: bool
    step_sizes: tuple[float, ...] = ()


def subsample_estimate(sample: Subsampled, fit: RankFit, cov_type: str) -> Estimate:
    """Step 3 of Algorithm 2; the exact fit if the subsample is all of the data."""
    median, covariance = fitted_covariance(
        sample.rows, fit.coef, fit.bandwidths, drawn_cov_type(sample, cov_type)
    )
    return Estimate(median.value, fit.coef, covariance, fit.bandwidths, fit.converged)


def drawn_cov_type(sample: Subsampled, cov_type: str) -> str:
    return "iid_drawn" if cov_type == "iid" and not sample.is_everything else cov_type


def rounds_estimate(
    rounds: Rounds, bread: Array | None = None, extra: Array | float = 0.0
) -> Estimate:
    """The estimate that rounds reached; ``bread`` and ``extra`` are as in `sandwich`."""
    objective = rounds.objective
    moments, bandwidths = rounds.moments, rounds.evaluation.bandwidths
    median, covariance = final_median(rounds), None
    if moments is not None:
        if objective.cov_type == "robust":
            rows, points = objective.sample.rows, rounds.evaluation.residuals.points
            drawn = objective.sample.draw
            shares = drawn.rows.w * drawn.probabilities / objective.sample.data.survey.count
            hidden = self_fitted_meat(rows, shares, points, bandwidths.working)
            moments = replace(moments, meat=moments.meat + hidden)
        bread = inverse_hessian(moments, bandwidths) if bread is None else bread
        covariance = sandwich(moments, bread, median, extra)
    return Estimate(
        median.value, rounds.coef, covariance, bandwidths, rounds.converged, rounds.step_sizes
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
    warnings.warn(message, ConvergenceWarning, stacklevel=3)


def as_fit(sample: Subsampled, estimate: Estimate, method: str, cov_type: str | None) -> Fit:
    data, basis, drawn = sample.data, sample.basis, sample.draw
    intercept, slopes = basis.to_user(estimate.location, estimate.coef)
    covariance = None
    if estimate.covariance is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = basis.covariance_to_user(estimate.covariance)
    if not all(
        np.isfinite(part).all() for part in (slopes, () if covariance is None else covariance)
    ):
        raise ValueError(
            "The coefficients or their variances are beyond the range of floating point. Rescale "
            "the response or the predictors."
        )
    reader, bandwidths = data.blocks.reader, estimate.bandwidths
    rows = sample.rows if sample.is_everything or not estimate.step_sizes else sample.rows.thinned()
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
        subsample=Subsample.of(drawn, reader.weight_unit),
    )
