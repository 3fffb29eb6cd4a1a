"""Consumption, from stomachs."""
