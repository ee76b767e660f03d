"""A formula's text as terms and checked code. Nothing here sees data."""
