"""The last step: an estimate becomes a `Fit` in the user's coordinates, with errors and doubts."""

from __future__ import annotations

from sklearn.exceptions import ConvergenceWarning

from ..core.reliability import ReliabilityWarning, warn
from ..results.doubts import Doubt
from ..results.fit import Fit, Inference
from .errors.doubts import WIDE_SCATTER
from .errors.inference import check_finite, errors_of
from .errors.prediction import prediction_quantiles
from .errors.steering import steering_doubts
from .estimate import Estimate
from .preparing.problem import Problem
from .rounds.schedule import Schedule

_NOT_CONVERGED = "not converged"


def finish(problem: Problem, estimate: Estimate, method: str, cov_type: str | None) -> Fit:
    data, basis, counted = problem.data, problem.basis, estimate.counted or problem
    intercept, slopes = basis.to_user(estimate.location, estimate.coef)
    check_finite(slopes)
    doubts = [*data.doubts, *steering_doubts(counted, slopes, estimate), *estimate.doubts]
    inference, covariance = Inference(), None
    if estimate.equations is not None and cov_type is not None:
        covariance, inference, more = errors_of(counted, estimate, estimate.equations, cov_type)
        doubts += _unexplained(more, doubts)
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
        quantile=estimate.quantile,
        rejection=estimate.rejection,
    )


def _unexplained(doubts: list[Doubt], known: list[Doubt]) -> list[Doubt]:
    """Wild rows also scatter widely, and it is they that need mending."""
    steered = {term for doubt in known if doubt.warns for term in doubt.terms}
    return [own for own in doubts if own.kind != WIDE_SCATTER or not steered >= set(own.terms)]


def convergence_doubts(fit: Fit, schedule: Schedule) -> list[Doubt]:
    """A fixed number of rounds promises nothing about where they end."""
    if fit.converged or (fit.step_sizes and schedule.is_fixed):
        return []
    wider = "a wider bandwidth, or " * (fit.kernel is not None)
    message = f"Newton's method did not converge. Try {wider}fewer terms."
    if fit.step_sizes:
        message = (
            f"The fit stopped after round {len(fit.step_sizes)}, which moved it by "
            f"{fit.step_sizes[-1]:.2g} standard errors. Raise subsample_size, or max_rounds."
        )
    return [Doubt(_NOT_CONVERGED, message, warns=True)]


def warn_about(fit: Fit) -> None:
    for doubt in fit.doubts:
        if doubt.warns:
            is_numerical = doubt.kind == _NOT_CONVERGED
            warn(doubt.message, ConvergenceWarning if is_numerical else ReliabilityWarning)
