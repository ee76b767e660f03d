"""Formulas. formulaic parses them, names their terms and supplies transforms and contrasts."""
