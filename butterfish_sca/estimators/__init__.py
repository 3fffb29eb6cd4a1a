"""Estimators that make a fit's inputs from raw samples: survey tows, fish, stomachs and observed trips."""
