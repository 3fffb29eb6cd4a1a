"""The population and its likelihoods, as pure JAX functions."""
