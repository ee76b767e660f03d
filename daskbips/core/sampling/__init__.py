"""The probabilities with which rows are drawn."""
