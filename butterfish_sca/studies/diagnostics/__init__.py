"""Peels, residuals, simulations and sets of runs."""
