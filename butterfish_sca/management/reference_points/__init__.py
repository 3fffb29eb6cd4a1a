"""Reference points, from equilibrium per recruit."""
