"""One module for each pass over the data: its block function, its merge and its result."""
