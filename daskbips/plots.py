"""Plots of a fitted regressor. Each takes the model and any ``ax``, and returns the Axes."""

from .results.diagnostic_plots import convergence, qq, residuals, subsample
from .results.effect_plots import coefficients, effect

__all__ = ["coefficients", "convergence", "effect", "qq", "residuals", "subsample"]
