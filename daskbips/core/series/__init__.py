"""One compiled fit for each of many small series: the estimator, without Python between steps."""
