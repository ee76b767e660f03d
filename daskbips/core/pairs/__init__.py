"""Losses on pairs of rows other than the rank loss."""
