"""The rank loss over all pairs of rows."""
