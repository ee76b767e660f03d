"""How and where a read of the data runs."""
