"""The population and its likelihoods.

Each part is a dataclass that holds its data, declares its parameters and has its equations. Only assemble.py knows
how they are laid out for the optimiser. Nothing here loads JAX until it is asked to compile.
"""
