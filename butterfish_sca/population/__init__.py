"""The fish: their numbers, and how they recruit, are fished and die.

Each part is a dataclass that holds its data, declares its parameters and has its equations. Only model/layout.py knows
how the parameters are laid out for the optimiser. Nothing here loads JAX.
"""
