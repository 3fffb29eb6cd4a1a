"""Fitting several stocks together."""
