"""The state-space model, as in WHAM: random effects are integrated out, and the objective is a likelihood."""
