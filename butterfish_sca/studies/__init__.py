"""What is done with a fit: diagnostics, the posterior and the yearly update."""
