"""One fit for each pixel of a cube, or each group of a table."""
