"""The coordinator's steps: prepare, draw, take rounds, and work out the covariance."""
