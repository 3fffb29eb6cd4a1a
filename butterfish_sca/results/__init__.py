"""Fits and studies, the saved format, and the output folder. None of it needs JAX."""
