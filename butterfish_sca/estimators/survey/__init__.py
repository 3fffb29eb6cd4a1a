"""Indices and abundance, from survey tows."""
