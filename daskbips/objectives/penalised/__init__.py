"""Penalised rank fits, on any number of columns."""
