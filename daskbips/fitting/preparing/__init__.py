"""Survey the data, check it, and draw the subsample."""
