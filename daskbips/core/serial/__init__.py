"""What the order of a series' steps says about its noise: autocorrelation, and cycles."""
