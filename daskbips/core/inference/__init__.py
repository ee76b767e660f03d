"""Covariances, intervals and diagnostics, for any loss."""
