"""The folder of tidy tables."""
