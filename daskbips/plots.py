"""Plots of a fitted rank regressor. Each takes ``(model, ax=None)`` and returns the Axes."""

from .results.plots import coefficients, convergence, qq, residuals, subsample

__all__ = ["coefficients", "convergence", "qq", "residuals", "subsample"]
