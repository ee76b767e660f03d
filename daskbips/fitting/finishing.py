"""The last step: an estimate becomes a `Fit` in the user's coordinates, with errors and notes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..core.reliability import warn
from ..results.fit import Fit, Inference
from .errors.covariance import covariance_of
from .errors.notes import inference_and_notes
from .errors.prediction import prediction_quantiles
from .errors.steering import STEERED, steering_doubts
from .estimate import Estimate
from .preparing.problem import Problem
from .rounds.schedule import Schedule


def finish(problem: Problem, estimate: Estimate, method: str, cov_type: str | None) -> Fit:
    data, basis = problem.data, problem.basis
    intercept, slopes = basis.to_user(estimate.location, estimate.coef)
    errors, covariance = None, None
    if estimate.equations is not None and cov_type is not None:
        errors = covariance_of(problem, estimate.equations, estimate.drawn, cov_type)
        with np.errstate(over="ignore", invalid="ignore"):
            covariance = errors.to_user(basis)
    if not (np.isfinite(slopes).all() and (covariance is None or np.isfinite(covariance).all())):
        raise ValueError(
            "The coefficients or their variances are beyond the range of floating point. Rescale "
            "the response or the predictors."
        )
    steered = steering_doubts(problem, slopes, estimate)
    inference, notes = Inference(), list[str]()
    if errors is not None and covariance is not None:
        variances = covariance.diagonal()
        inference, notes = inference_and_notes(problem, estimate, errors, variances, bool(steered))
        inference = replace(inference, about_means=errors.about_means(basis, covariance))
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
        n_samples=data.survey.count,
        n_dropped=data.survey.faults.incomplete,
        n_subsample=len(problem.subsample),
        step_sizes=estimate.step_sizes,
        converged=bool(estimate.converged),
        sampler=problem.subsample.sampler,
        inference=inference,
        notes=(*(own.message for own in steered), *estimate.notes, *notes),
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
    if fit.notes and fit.notes[0].startswith(STEERED):
        warn(fit.notes[0])
