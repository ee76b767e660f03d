"""Plots of a fitted regressor. Each takes the model and any ``ax``, and returns the Axes."""

from .results.diagnostic_plots import convergence, path, qq, residuals, subsample
from .results.effect_plots import coefficients, effect, event_study, quantiles

__all__ = [
    "coefficients",
    "convergence",
    "effect",
    "event_study",
    "path",
    "qq",
    "quantiles",
    "residuals",
    "subsample",
]
