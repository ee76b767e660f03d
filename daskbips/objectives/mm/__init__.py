"""The MM estimator: a start of high breakdown, its scale, and the bisquare loss from there."""
