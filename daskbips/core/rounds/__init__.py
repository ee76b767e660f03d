"""What one round of a rank fit can tell about the loss at coefficients nearby."""
