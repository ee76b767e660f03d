"""Losses on single rows, one to a file, and the sums that fit any of them."""
