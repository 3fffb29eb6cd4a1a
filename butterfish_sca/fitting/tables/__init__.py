"""A solution as tables."""
