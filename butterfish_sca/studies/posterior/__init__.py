"""The full posterior of a fit's parameters and random effects."""
