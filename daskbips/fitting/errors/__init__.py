"""A fit's covariance, and what its reader must be told."""
