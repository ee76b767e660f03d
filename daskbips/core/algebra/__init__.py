"""Rows, their linear algebra, and the coordinates in which fits are solved."""
