"""Tables, tests, summaries, plots and the saved format of a fitted model."""
