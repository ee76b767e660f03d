"""Simulations and real tables that check the standard errors and the warnings."""
