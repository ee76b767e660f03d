"""The regressors, and the steps that they share."""
