"""The search for the optimum, the verdict on it, and its tables."""
