"""Ages, growth, maturity and M, from sampled fish."""
