"""The rank loss: kernels, sums over pairs of residuals, and the sketch that shares them out."""
