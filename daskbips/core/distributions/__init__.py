"""A weighted distribution of residuals: its quantiles, its smoothing, and its sketch."""
