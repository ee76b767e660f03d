"""The last step: an estimate becomes a `Fit` in the user's coordinates, with errors and doubts."""

from __future__ import annotations

from sklearn.exceptions import ConvergenceWarning

from ..core.reliability import warn
from ..results.fit import Fit, Inference
from .errors.inference import check_finite, errors_of
from .errors.prediction import prediction_quantiles
from .errors.steering import steering_doubts
from .estimate import Estimate
from .preparing.problem import Problem
from .rounds.schedule import Schedule


def finish(problem: Problem, estimate: Estimate, method: str, cov_type: str | None) -> Fit:
    data, basis = problem.data, problem.basis
    intercept, slopes = basis.to_user(estimate.location, estimate.coef)
    check_finite(slopes)
    doubts = [*steering_doubts(problem, slopes, estimate), *estimate.doubts]
    inference, covariance = Inference(), None
    if estimate.equations is not None and cov_type is not None:
        covariance, inference, more = errors_of(problem, estimate, estimate.equations, cov_type)
        doubts += more
    return Fit(
        method=method,
        loss=estimate.loss,
        reader=data.blocks.reader,
        response_name=data.blocks.response_name,
        intercept=intercept,
        coef=slopes,
        covariance=covariance,
        cov_type=cov_type,
        kernel=estimate.kernel,
        scale=estimate.scale,
        r_squared=estimate.r_squared,
        n_samples=problem.count,
        n_dropped=data.survey.faults.incomplete,
        n_subsample=len(problem.subsample),
        step_sizes=estimate.step_sizes,
        converged=bool(estimate.converged),
        sampler=problem.subsample.sampler,
        inference=inference,
        doubts=tuple(doubts),
        weighted_down=data.weighted_down,
        subsample=problem.subsample,
        quantiles=prediction_quantiles(problem, estimate),
        profiles=data.profiles,
    )


def warn_about(fit: Fit, schedule: Schedule) -> None:
    """A fixed number of rounds promises nothing about where they end."""
    if not (fit.converged or fit.step_sizes):
        message = "Newton's method did not converge. Try a wider bandwidth, or fewer terms."
        warn(message, ConvergenceWarning)
    elif not (fit.converged or schedule.is_fixed):
        message = (
            f"The fit stopped after {len(fit.step_sizes)} rounds, the last of which moved it by "
            f"{fit.step_sizes[-1]:.2g} standard errors. Raise subsample_size, or max_rounds."
        )
        warn(message, ConvergenceWarning)
    for doubt in fit.doubts:
        if doubt.warns:
            warn(doubt.message)
