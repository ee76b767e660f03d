"""The regressors, and `load`."""
