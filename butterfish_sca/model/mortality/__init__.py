"""Mortality at age: residual (M1), by predators (M2) and by fleets (F)."""
