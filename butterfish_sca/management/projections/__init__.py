"""A fit carried into the future: its draws, the rules that fish them, and the long run."""
