"""Fits that nearly half of the rows cannot move: the S estimator, its search, and the M step."""
