"""Several stocks in one model, where predation follows from the predators' numbers, rations and diets."""
