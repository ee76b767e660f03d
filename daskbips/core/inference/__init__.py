"""The intercept and the covariance."""
