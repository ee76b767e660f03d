"""The rank regressors, and `load`."""
