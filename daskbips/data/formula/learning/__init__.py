"""What a formula learns from all of the data: kinds, levels and knots."""
