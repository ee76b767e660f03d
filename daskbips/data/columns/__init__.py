"""What a column holds, however it is stored: its kind, its numbers, its labels and its name."""
