"""Every kind of input becomes one type: `Blocks` of aligned ``(X, y, w)``, with names."""
