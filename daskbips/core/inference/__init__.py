"""Covariances, degrees of freedom and diagnostics, for any loss."""
