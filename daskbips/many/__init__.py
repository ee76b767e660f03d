"""Several models of one table, fitted in shared reads and reported together."""
