"""Tables, tests, summaries and plots of a fitted model."""
