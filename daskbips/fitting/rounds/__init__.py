"""From the subsample's fit to the fit to all rows."""
