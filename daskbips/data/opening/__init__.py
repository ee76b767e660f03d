"""From the user's containers to aligned blocks."""
