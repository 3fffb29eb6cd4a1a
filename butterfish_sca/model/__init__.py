"""The population's parts and the observations, put together and laid out for the optimiser."""
