"""Quantile regression: its solver, the rows near a fit, and the density there."""
