"""Minimising a loss in memory, with or without a penalty or a constraint."""
