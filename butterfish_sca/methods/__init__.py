"""The ways from data to an assessment."""
